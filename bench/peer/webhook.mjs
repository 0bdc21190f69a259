import { PutCommand } from '@aws-sdk/lib-dynamodb';
import { Webhook } from 'standardwebhooks';
import { TableName, bodyOf, hash, json, keyOf, run } from './common.mjs';
import { secret } from './secrets.mjs';
import { IS_NEW, table } from './table.mjs';

const key = secret('webhook');

run(async (event) => {
  const [body, id] = [bodyOf(event), hash(event.headers['webhook-id'])];
  const { type } = new Webhook(await key()).verify(body, event.headers);
  await table.send(new PutCommand({ TableName, Item: { ...keyOf('event', id), type, body }, ...IS_NEW }));
  return json({ id });
});
