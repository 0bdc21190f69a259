import assert from 'node:assert';
import { BatchGetCommand, UpdateCommand } from '@aws-sdk/lib-dynamodb';
import { TableName, cookieOf, hash, json, keyOf, run, seal, tokenRequest, unseal } from './common.mjs';
import { secret } from './secrets.mjs';
import { table } from './table.mjs';

const [clientSecret, sealingKey] = [secret('client'), secret(process.env.COUNTERSIGN_SEALING_SECRET)];

run(async (event) => {
  const session = cookieOf(event, 'session');
  const [csrf_token, Keys] = [
    hash(`csrf${session}`),
    ['login', 'credential'].map((kind) => keyOf(kind, hash(session))),
  ];
  const { Responses } = await table.send(
    new BatchGetCommand({ RequestItems: { [TableName]: { Keys, ConsistentRead: true } } }),
  );
  const { user, tokens } = Object.assign(...Responses[TableName]);
  if (event.rawPath.endsWith('session')) return json({ user, csrf_token });
  assert(event.headers['x-csrf-token'] === csrf_token);
  const [client, sealing, lease] = [...(await Promise.all([clientSecret(), sealingKey()])), Date.now()];
  const update = (UpdateExpression, ConditionExpression, more) =>
    table.send(
      new UpdateCommand({
        TableName,
        Key: Keys[1],
        UpdateExpression,
        ConditionExpression,
        ExpressionAttributeValues: { ':lease': lease, ':none': 0, ...more },
      }),
    );
  await update('SET lease = :lease', 'lease = :none');
  const renewed = await tokenRequest(
    { grant_type: 'refresh_token', refresh_token: unseal(sealing, tokens).refresh_token },
    client,
  );
  await update('SET lease = :none, tokens = :tokens', 'lease = :lease', {
    ':tokens': seal(sealing, renewed),
  });
  return json({ user, csrf_token, expires_at: lease + renewed.expires_in });
});
