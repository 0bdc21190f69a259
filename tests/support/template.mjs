// What template.yaml says of each function: its routes and its rights.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { root } from './process.mjs';

export const STACK = 'stack';

const names = ['Ref', 'GetAtt', 'Sub'].map((tag) => ({ tag: `!${tag}`, resolve: (text) => text }));
export const template = parse(readFileSync(join(root, 'template.yaml'), 'utf8'), {
  customTags: names,
  logLevel: 'error',
});

export const functions = Object.values(template.Resources)
  .filter((resource) => resource.Type === 'AWS::Serverless::Function')
  .map(({ Metadata, Properties }) => ({
    name: Metadata.BuildProperties.Binary,
    routes: Object.values(Properties.Events ?? {})
      .filter((event) => event.Type === 'HttpApi')
      .map(({ Properties: { Method, Path } }) => `${Method} ${Path}`),
    sources: Object.values(Properties.Events ?? {}).filter((event) =>
      ['DynamoDB', 'SQS'].includes(event.Type),
    ),
    statements: (Properties.Policies ?? []).flatMap((policy) => policy.Statement),
  }));

/** The function and route for a request, as API Gateway would pick them. */
export function routeOf(method, path) {
  const fits = (route) => {
    const pattern = route
      .replace(/^ANY/, '\\w+')
      .replace(/\{\w+\+\}/g, '.*')
      .replace(/\{\w+\}/g, '[^/]+');
    return new RegExp(`^${pattern}$`).test(`${method} ${path}`);
  };
  const all = functions.flatMap(({ name, routes }) => routes.map((routeKey) => ({ name, routeKey })));
  const matches = all.filter(({ routeKey }) => fits(routeKey));
  return matches.find(({ routeKey }) => !routeKey.endsWith(' /{path+}')) ?? matches[0];
}

const like = (pattern, text) =>
  new RegExp(`^${pattern.replace(/[.${}]/g, '\\$&').replace(/\*/g, '.*')}$`).test(text);

/** Whether a function's role allows a call. Resources go by logical id, secrets by name. */
export function allows(name, { action, resource, keys = [] }) {
  const named = (arn) => arn.replace(/^arn:.*:\$\{AWS::StackName\}/, STACK);
  return functions
    .find((it) => it.name === name)
    .statements.some((statement) => {
      const prefixes = statement.Condition?.['ForAllValues:StringLike']['dynamodb:LeadingKeys'] ?? ['*'];
      return (
        statement.Effect === 'Allow' &&
        statement.Action.some((allowed) => like(allowed, action)) &&
        [statement.Resource].flat().some((allowed) => like(named(allowed), resource)) &&
        keys.every((key) => prefixes.some((prefix) => like(prefix, key)))
      );
    });
}
