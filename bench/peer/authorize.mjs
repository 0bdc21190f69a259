import { PutCommand } from '@aws-sdk/lib-dynamodb';
import { TableName, discovery, hash, keyOf, random, run, settings } from './common.mjs';
import { IS_NEW, table } from './table.mjs';

run(async () => {
  const [state, nonce, verifier, cookie] = [random(), random(), random(), random()];
  const Item = { ...keyOf('flow', hash(state)), nonce, verifier, browser: hash(cookie), spent: false };
  const [{ authorization_endpoint }] = await Promise.all([
    discovery(),
    table.send(new PutCommand({ TableName, Item, ...IS_NEW })),
  ]);
  const query = new URLSearchParams({
    response_type: 'code',
    client_id: 'app',
    redirect_uri: settings.callback,
    scope: 'openid',
    state,
    nonce,
    code_challenge: hash(verifier),
    code_challenge_method: 'S256',
  });
  return {
    statusCode: 302,
    headers: { location: `${authorization_endpoint}?${query}` },
    cookies: [`flow=${cookie}; HttpOnly`],
  };
});
