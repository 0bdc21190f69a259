import assert from 'node:assert';
import { GetCommand, TransactWriteCommand } from '@aws-sdk/lib-dynamodb';
import { encodeFunctionData, parseAbi, toHex } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { TableName, bodyOf, hash, json, keyOf, once, random, run, settings } from './common.mjs';
import { secret } from './secrets.mjs';
import { IS_NEW, table } from './table.mjs';

const key = secret('signer');
const signer = once(async () => privateKeyToAccount(await key()));
const abi = parseAbi([
  'function claimMembership((uint256[] data, uint8[] end, address[] to, string tokenUris, bytes signature), uint256)',
]);
const domain = {
  name: 'REP3Signer',
  version: '0.0.1',
  verifyingContract: settings.contract,
  salt: toHex(84532, { size: 32 }),
};
const types = { NFTVoucher: abi[0].inputs[0].components.slice(0, 4) };

run(async (event) => {
  const Key = keyOf('apikey', hash(event.headers.authorization));
  const [{ Item: apiKey }, account] = await Promise.all([
    table.send(new GetCommand({ TableName, Key, ConsistentRead: true })),
    signer(),
  ]);
  assert(apiKey);
  const message = { data: [257], end: [], to: JSON.parse(bodyOf(event)).to, tokenUris: 'a,' };
  const [id, voucher] = [
    random(),
    {
      ...message,
      signature: await account.signTypedData({ domain, types, primaryType: 'NFTVoucher', message }),
    },
  ];
  const items = [
    { ...keyOf('voucher', id), voucher },
    { ...keyOf('event', id), body: JSON.stringify(message) },
  ];
  await table.send(
    new TransactWriteCommand({
      TransactItems: items.map((Item) => ({ Put: { TableName, Item, ...IS_NEW } })),
    }),
  );
  return json({
    id,
    voucher,
    transaction: { to: settings.contract, data: encodeFunctionData({ abi, args: [voucher, 0] }) },
  });
});
