import assert from 'node:assert';
import { GetCommand, TransactWriteCommand, UpdateCommand } from '@aws-sdk/lib-dynamodb';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import {
  TableName,
  cookieOf,
  discovery,
  hash,
  keyOf,
  once,
  random,
  run,
  seal,
  settings,
  tokenRequest,
} from './common.mjs';
import { secret } from './secrets.mjs';
import { IS_NEW, table } from './table.mjs';

const [clientSecret, sealingKey] = [secret('client'), secret(process.env.COUNTERSIGN_SEALING_SECRET)];
const keys = once(async () => createRemoteJWKSet(new URL((await discovery()).jwks_uri)));

run(async (event) => {
  const query = new URLSearchParams(event.rawQueryString);
  const Key = keyOf('flow', hash(query.get('state')));
  const { Item: flow } = await table.send(new GetCommand({ TableName, Key, ConsistentRead: true }));
  assert(flow.browser === hash(cookieOf(event, 'flow')));
  const [client, sealing, jwks] = await Promise.all([clientSecret(), sealingKey(), keys()]);
  await table.send(
    new UpdateCommand({
      TableName,
      Key,
      UpdateExpression: 'SET spent = :yes',
      ConditionExpression: 'spent = :no',
      ExpressionAttributeValues: { ':yes': true, ':no': false },
    }),
  );
  const tokens = await tokenRequest(
    {
      grant_type: 'authorization_code',
      code: query.get('code'),
      code_verifier: flow.verifier,
      redirect_uri: settings.callback,
    },
    client,
  );
  const { payload } = await jwtVerify(tokens.id_token, jwks, { issuer: settings.issuer, audience: 'app' });
  assert(payload.nonce === flow.nonce);
  const session = random();
  const items = [
    { ...keyOf('login', hash(session)), user: payload },
    { ...keyOf('credential', hash(session)), tokens: seal(sealing, tokens), lease: 0 },
  ];
  await table.send(
    new TransactWriteCommand({
      TransactItems: items.map((Item) => ({ Put: { TableName, Item, ...IS_NEW } })),
    }),
  );
  return { statusCode: 302, headers: { location: '/' }, cookies: [`session=${session}; HttpOnly`] };
});
