// Stands between the functions and the local AWS. It holds each function to its role in
// template.yaml, records the calls, and injects the faults that the stand-ins cannot produce.
import { relay, serve } from './process.mjs';
import { allows } from './template.mjs';

export const awsError = (type, more = {}, status = 400) => ({
  status,
  headers: { 'content-type': 'application/x-amz-json-1.0' },
  body: JSON.stringify({ __type: type, message: 'injected', ...more }),
});

export const faults = {
  outage: () => awsError('InternalServerError', {}, 500),
  throttle: () => awsError('ProvisionedThroughputExceededException'),
  /** The call takes effect, and its caller never hears so. */
  lostReply: async (call, pass) => (await pass(), 'hang up'),
  conflict: ({ input }) =>
    input.TransactItems
      ? awsError('TransactionCanceledException', {
          CancellationReasons: input.TransactItems.map((_, at) => ({
            Code: at ? 'None' : 'TransactionConflict',
          })),
        })
      : awsError('TransactionConflictException'),
};

/** The permissions that IAM would ask of a call. */
function needs(operation, input, sealingSecret) {
  const onTable = (action, ...items) => ({
    action: `dynamodb:${action}`,
    resource: 'Table.Arn',
    keys: items.map((item) => item.pk.S),
  });
  if (input.SecretId) {
    const resource = input.SecretId === sealingSecret ? 'SealingKey' : input.SecretId;
    return [{ action: `secretsmanager:${operation}`, resource }];
  }
  if (input.QueueUrl) {
    const name = input.QueueUrl.split('/').at(-1);
    return [{ action: `sqs:${operation}`, resource: name === 'countersign-work' ? 'Work.Arn' : name }];
  }
  if (input.TransactItems) {
    const actions = input.TransactItems.flatMap(Object.entries);
    return actions.map(([verb, write]) => onTable(`${verb}Item`, write.Key ?? write.Item));
  }
  if (operation === 'BatchGetItem') return [onTable(operation, ...Object.values(input.RequestItems)[0].Keys)];
  if (input.IndexName) {
    return [
      {
        action: `dynamodb:${operation}`,
        resource: '${Table.Arn}/index/',
        keys: [input.ExpressionAttributeValues[':list'].S],
      },
    ];
  }
  if (input.Key ?? input.Item) return [onTable(operation, input.Key ?? input.Item)];
  return [{ action: `dynamodb:${operation}`, resource: 'Table.Arn', keys: ['*'] }];
}

export async function startAwsGuard(lambdaEnv) {
  const guard = { calls: [], violations: [], rules: [], endpoint: lambdaEnv.AWS_ENDPOINT_URL };

  /** Applies `fault(call, pass)` to the next `count` calls that `matches`. Returns its remover. */
  guard.inject = (matches, fault, count = 1) => {
    const rule = {
      matches: typeof matches === 'string' ? (call) => call.operation === matches : matches,
      fault,
      count,
    };
    guard.rules.push(rule);
    return () => (rule.count = 0);
  };

  const server = await serve(async (request) => {
    const [, caller] = request.headers.authorization.match(/Credential=([^/]+)/);
    const [service, operation] = request.headers['x-amz-target'].split('.');
    const input = JSON.parse(request.body);
    const rights = needs(operation, input, lambdaEnv.COUNTERSIGN_SEALING_SECRET);
    const keys = rights.flatMap((right) => right.keys ?? []);
    const call = { caller, operation, input, keys, table: service.startsWith('DynamoDB') };
    guard.calls.push(call);
    // dynoxide always reads consistently, so only this would notice the flag missing.
    if (operation === 'BatchGetItem' && !Object.values(input.RequestItems)[0].ConsistentRead) {
      guard.violations.push(`${caller} read without ConsistentRead`);
    }
    const denied = rights.find((right) => !allows(caller, right));
    if (denied) {
      guard.violations.push(`${caller} may not ${JSON.stringify(denied)}`);
      return awsError('AccessDeniedException');
    }
    const pass = () => relay(guard.endpoint, request).catch(() => 'hang up');
    const rule = guard.rules.find((it) => it.count > 0 && it.matches(call));
    if (!rule) return pass();
    rule.count -= 1;
    return rule.fault(call, pass);
  });
  return Object.assign(guard, server);
}
