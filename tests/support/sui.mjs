// Sui's GraphQL and Pyth's Hermes, which have no stand-ins. Queries are run against a schema, and
// objects are encoded by @mysten/sui. SUI_SCHEMA names a file with Sui's own schema, to use instead.
import { readFileSync } from 'node:fs';
import { bcs } from '@mysten/sui/bcs';
import { normalizeStructTag, normalizeSuiAddress as id, toBase58 } from '@mysten/sui/utils';
import { buildSchema, graphql } from 'graphql';
import { serve } from './process.mjs';

const SCHEMA = `
  scalar SuiAddress
  scalar UInt53
  type PageInfo { hasNextPage: Boolean! endCursor: String }
  type MoveType { repr: String! }
  type MoveValue { bcs: String type: MoveType }
  type MoveObject { address: SuiAddress! version: UInt53 digest: String contents: MoveValue }
  union Value = MoveObject | MoveValue
  type Field { name: MoveValue value: Value }
  type Fields { pageInfo: PageInfo! nodes: [Field!]! }
  type Objects { pageInfo: PageInfo! nodes: [MoveObject!]! }
  input Filter { type: String }
  type Address { dynamicFields(first: Int, after: String): Fields objects(first: Int, after: String, filter: Filter): Objects }
  type Shared { initialSharedVersion: UInt53 }
  union Owner = Shared
  type Object { asMoveObject: MoveObject owner: Owner }
  input ObjectKey { address: SuiAddress! }
  type Epoch { referenceGasPrice: String }
  type Query { object(address: SuiAddress!): Object address(address: SuiAddress): Address multiGetObjects(keys: [ObjectKey!]!): [Object]! epoch: Epoch }`;

const [Id, U64] = [bcs.Address, bcs.u64()];
const Bag = bcs.tuple([Id, U64]);
const encode = (types, values) => ({ bcs: bcs.tuple(types).serialize(values).toBase64() });
const typeName = (coin) => normalizeStructTag(coin).slice(2);
const key = (coin) => ({
  ...encode([bcs.string()], [typeName(coin)]),
  type: { repr: '0x1::type_name::TypeName' },
});

export async function startSui() {
  const [objects, fields, coins] = [new Map(), new Map(), new Map()];
  const sui = { fault: undefined, fields, endless: false };
  // Two at a time, so that every list is paged.
  const page = (all = [], after = 0) => ({
    nodes: all.slice(+after, +after + 2),
    pageInfo: { hasNextPage: sui.endless || +after + 2 < all.length, endCursor: String(+after + 2) },
  });
  const rootValue = {
    epoch: { referenceGasPrice: '750' },
    object: ({ address }) =>
      objects.has(address) ? { asMoveObject: { contents: objects.get(address) } } : null,
    multiGetObjects: ({ keys }) =>
      keys.map(({ address }) => ({
        owner: { __typename: 'Shared', initialSharedVersion: Number(address) + 1000 },
      })),
    address: ({ address }) => ({
      dynamicFields: ({ after }) => page(fields.get(address), after ?? 0),
      objects: ({ after, filter }) => page(coins.get(address + normalizeStructTag(filter.type)), after ?? 0),
    }),
  };
  const schema = buildSchema(process.env.SUI_SCHEMA ? readFileSync(process.env.SUI_SCHEMA, 'utf8') : SCHEMA, {
    assumeValid: true,
  });
  const server = await serve(async ({ body }) => {
    const { query: source, variables: variableValues } = JSON.parse(body);
    return sui.fault?.() ?? { json: await graphql({ schema, source, rootValue, variableValues }) };
  });

  return Object.assign(sui, server, {
    /** Its metadata's bag has the id `${vault}0`. */
    addVault(vault, { supply, yieldBearing, holds }) {
      const bag = id(`${vault}0`);
      const types = [Id, U64, bcs.u8(), Id, Bag, U64, Bag, Bag];
      objects.set(
        id(vault),
        encode(types, [vault, supply, 9, '0x0', [bag, holds.length], 1000, ['0x0', 0], ['0x0', 0]]),
      );
      const flag = { name: { type: { repr: `${id('0x77')}::vault::IsYieldBearingKey` } } };
      fields.set(id(vault), yieldBearing ? [flag] : []);
      const metadata = ({ balance, decimals, integration }) =>
        encode(
          [Id, Id, U64, U64, Id, U64, U64, U64, U64, bcs.u8()],
          [
            '0x0',
            vault,
            2n * BigInt(balance),
            balance,
            integration,
            500,
            10n ** 14n,
            10n ** 16n,
            0,
            decimals,
          ],
        );
      fields.set(
        bag,
        holds.map((held) => ({
          name: key(held.coin),
          value: { __typename: 'MoveObject', contents: metadata(held) },
        })),
      );
    },
    addRegistry(registry, rates) {
      const [table, names] = [id(`${registry}0`), Object.keys(rates)];
      objects.set(
        id(registry),
        encode([Id, Bag, bcs.vector(bcs.string())], [registry, [table, names.length], names.map(typeName)]),
      );
      fields.set(
        table,
        names.map((coin) => ({
          name: key(coin),
          value: { __typename: 'MoveValue', ...encode([bcs.u128()], [rates[coin]]) },
        })),
      );
    },
    give(owner, coin, balances) {
      const owned = Object.entries(balances).map(([address, balance]) => ({
        address: id(address),
        version: 7,
        digest: toBase58(new Uint8Array(32).fill(1)),
        contents: encode([Id, U64], [address, balance]),
      }));
      coins.set(id(owner) + normalizeStructTag(`0x2::coin::Coin<${coin}>`), owned);
    },
  });
}

export const VAA = Buffer.from('a signed message');
export const UPDATE = Buffer.concat([
  Buffer.from('PNAU'),
  Buffer.from([1, 0, 2, 9, 9, 0, 0, VAA.length]),
  VAA,
  Buffer.from('proofs'),
]);

/** `prices` are by feed, in dollars times 10^8. */
export async function startHermes(apiKey, prices) {
  const hermes = { age: 0, prices };
  const server = await serve(({ url, headers }) => {
    if (headers.authorization !== `Bearer ${apiKey}`) return { status: 401 };
    if (url.pathname !== '/hermes/v2/updates/price/latest') return { status: 404 };
    const publish_time = Math.floor(Date.now() / 1000) - hermes.age;
    const known = url.searchParams
      .getAll('ids[]')
      .reverse()
      .filter((feed) => hermes.prices[Number(`0x${feed}`)]);
    const parsed = known.map((feed) => ({
      id: feed,
      price: { price: String(hermes.prices[Number(`0x${feed}`)]), conf: '1', expo: -8, publish_time },
    }));
    return { json: { binary: { encoding: 'hex', data: [UPDATE.toString('hex')] }, parsed } };
  });
  return Object.assign(hermes, server);
}
