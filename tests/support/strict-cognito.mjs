// A Cognito pool for what cognito-local lacks: SRP, SECRET_HASH, challenges and rotation. Users
// sign in by e-mail, so their real name differs from the one they type.
import { createHash, createHmac, getDiffieHellman, hkdfSync, randomBytes, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { newKey } from './faulty-provider.mjs';
import { serve } from './process.mjs';

export const POOL_NAME = 'Strict123';
export const CODE = '123456';
const SECRET = 'strict-client-secret';

const N = BigInt(`0x${getDiffieHellman('modp15').getPrime('hex')}`);
const power = (base, exponent) => {
  let result = 1n;
  for (; exponent > 0n; exponent >>= 1n, base = (base * base) % N)
    if (exponent & 1n) result = (result * base) % N;
  return result;
};
/** A number's bytes in two's complement, as Cognito hashes them. */
const bytes = (number) => {
  const hex = number.toString(16).padStart(2 * Math.ceil(number.toString(16).length / 2), '0');
  return Buffer.from(/^[89a-f]/.test(hex) ? `00${hex}` : hex, 'hex');
};
const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
const number = (buffer) => BigInt(`0x${buffer.toString('hex')}`);

class Refusal extends Error {
  constructor(type, message = type) {
    super(message);
    this.type = type;
  }
}
const need = (holds, type, message) => {
  if (!holds) throw new Refusal(type, message);
};

export async function startStrictCognito() {
  const key = await newKey();
  const [users, sessions, refreshTokens] = [[], new Map(), new Map()];
  const pool = { calls: [], refreshTokens, users, secret: SECRET };

  pool.addUser = (email, password, more) => {
    const user = { name: randomUUID(), email, password, confirmed: true, ...more };
    users.push(user);
    return user;
  };
  pool.sign = (claims) =>
    new SignJWT({ iss: pool.issuer, ...claims })
      .setProtectedHeader({ alg: 'RS256', kid: key.kid })
      .setExpirationTime('1h')
      .sign(key.privateKey);

  const find = (name) => users.find((user) => user.email === name || user.name === name);
  const checkHash = (hash, name, client) =>
    need(
      hash ===
        createHmac('sha256', pool.secret)
          .update(name + client)
          .digest('base64'),
      'NotAuthorizedException',
      `Unable to verify secret hash for client ${client}`,
    );

  async function tokens(user, client, withRefresh = true) {
    const RefreshToken = withRefresh ? randomUUID() : undefined;
    if (withRefresh) refreshTokens.set(RefreshToken, user);
    const access = {
      sub: user.name,
      token_use: 'access',
      client_id: client,
      username: user.name,
      scope: 'aws.cognito.signin.user.admin',
    };
    const id = { sub: user.name, token_use: 'id', aud: client, email: user.email, email_verified: 'true' };
    return {
      AuthenticationResult: {
        AccessToken: await pool.sign(access),
        IdToken: await pool.sign(id),
        RefreshToken,
        ExpiresIn: 3600,
      },
    };
  }

  function afterPassword(user, client) {
    need(user.confirmed, 'UserNotConfirmedException');
    const ChallengeName = (user.temporary && 'NEW_PASSWORD_REQUIRED') || (user.mfa && 'SOFTWARE_TOKEN_MFA');
    if (!ChallengeName) return tokens(user, client);
    const Session = randomUUID();
    sessions.set(Session, { user, ChallengeName });
    // Only the first challenge names the user.
    return { ChallengeName, Session, ChallengeParameters: user.named ? {} : { USER_ID_FOR_SRP: user.name } };
  }

  function srpChallenge(user, A) {
    const [salt, b, block] = [
      number(randomBytes(16)),
      number(randomBytes(32)),
      randomBytes(48).toString('base64'),
    ];
    const verifier = power(
      2n,
      number(sha256(bytes(salt), sha256(Buffer.from(`${POOL_NAME}${user.name}:${user.password}`)))),
    );
    const B = (number(sha256(bytes(N), bytes(2n))) * verifier + power(2n, b)) % N;
    const u = number(sha256(bytes(A), bytes(B)));
    const shared = power((A * power(verifier, u)) % N, b);
    const srpKey = Buffer.from(hkdfSync('sha256', bytes(shared), bytes(u), 'Caldera Derived Key', 16));
    sessions.set(block, { user, ChallengeName: 'PASSWORD_VERIFIER', srpKey });
    const ChallengeParameters = {
      SALT: salt.toString(16),
      SRP_B: B.toString(16),
      SECRET_BLOCK: block,
      USER_ID_FOR_SRP: user.name,
    };
    return { ChallengeName: 'PASSWORD_VERIFIER', ChallengeParameters };
  }

  const wrong = ['NotAuthorizedException', 'Incorrect username or password.'];
  const operations = {
    InitiateAuth({ AuthFlow, ClientId, AuthParameters: given }) {
      if (AuthFlow === 'REFRESH_TOKEN_AUTH') {
        need(ClientId !== 'rotating', 'UnsupportedOperationException');
        const user = refreshTokens.get(given.REFRESH_TOKEN);
        need(user, 'NotAuthorizedException', 'Refresh Token has been revoked');
        checkHash(given.SECRET_HASH, user.name, ClientId);
        return tokens(user, ClientId, false);
      }
      checkHash(given.SECRET_HASH, given.USERNAME, ClientId);
      const user = find(given.USERNAME);
      need(user, 'UserNotFoundException');
      user.named = false;
      if (AuthFlow === 'USER_SRP_AUTH') return srpChallenge(user, BigInt(`0x${given.SRP_A}`));
      need(AuthFlow === 'USER_PASSWORD_AUTH' && given.PASSWORD === user.password, ...wrong);
      return afterPassword(user, ClientId);
    },
    RespondToAuthChallenge({ ClientId, ChallengeName, Session, ChallengeResponses: given }) {
      const id = Session ?? given.PASSWORD_CLAIM_SECRET_BLOCK;
      const { user, srpKey, ...pending } = sessions.get(id) ?? {};
      need(
        pending.ChallengeName === ChallengeName && given.USERNAME === user.name,
        'NotAuthorizedException',
        'Invalid session for the user.',
      );
      checkHash(given.SECRET_HASH, user.name, ClientId);
      if (ChallengeName === 'SOFTWARE_TOKEN_MFA')
        need(given.SOFTWARE_TOKEN_MFA_CODE === CODE, 'CodeMismatchException');
      if (ChallengeName === 'NEW_PASSWORD_REQUIRED')
        need(given.NEW_PASSWORD?.length >= 8, 'InvalidPasswordException');
      sessions.delete(id);
      user.named = true;
      if (ChallengeName === 'SOFTWARE_TOKEN_MFA') return tokens(user, ClientId);
      if (ChallengeName === 'NEW_PASSWORD_REQUIRED')
        Object.assign(user, { password: given.NEW_PASSWORD, temporary: false });
      else {
        const proof = createHmac('sha256', srpKey)
          .update(POOL_NAME + user.name)
          .update(Buffer.from(id, 'base64'))
          .update(given.TIMESTAMP);
        need(given.PASSWORD_CLAIM_SIGNATURE === proof.digest('base64'), ...wrong);
      }
      return afterPassword(user, ClientId);
    },
    GetTokensFromRefreshToken({ ClientId, ClientSecret, RefreshToken }) {
      need(ClientSecret === pool.secret, 'NotAuthorizedException', 'Invalid client secret');
      const user = refreshTokens.get(RefreshToken);
      need(refreshTokens.delete(RefreshToken), 'RefreshTokenReuseException');
      return tokens(user, ClientId);
    },
    RevokeToken({ ClientSecret, Token }) {
      need(ClientSecret === pool.secret, 'UnauthorizedException');
      refreshTokens.delete(Token);
      return {};
    },
    SignUp({ ClientId, SecretHash, Username, Password, ClientMetadata }) {
      checkHash(SecretHash, Username, ClientId);
      need(!find(Username), 'UsernameExistsException');
      pool.addUser(Username, Password, { confirmed: false, link: ClientMetadata.activation_url + CODE });
      return { UserConfirmed: false };
    },
    ResendConfirmationCode({ ClientId, SecretHash, Username, ClientMetadata }) {
      checkHash(SecretHash, Username, ClientId);
      need(find(Username), 'UserNotFoundException');
      find(Username).link = ClientMetadata.activation_url + CODE;
      return {};
    },
    ConfirmSignUp({ ClientId, SecretHash, Username, ConfirmationCode }) {
      checkHash(SecretHash, Username, ClientId);
      need(
        !find(Username).confirmed,
        'NotAuthorizedException',
        'User cannot be confirmed. Current status is CONFIRMED',
      );
      need(ConfirmationCode === CODE, 'CodeMismatchException');
      find(Username).confirmed = true;
      return {};
    },
  };

  const server = await serve(async ({ url, headers, body }) => {
    if (url.pathname === `/local_${POOL_NAME}/.well-known/jwks.json`) return { json: { keys: [key.jwk] } };
    const operation = headers['x-amz-target']?.replace('AWSCognitoIdentityProviderService.', '');
    if (!operations[operation] || headers['content-type'] !== 'application/x-amz-json-1.1')
      return { status: 404 };
    pool.calls.push(operation);
    try {
      return { json: await operations[operation](JSON.parse(body)) };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { status: 400, json: { __type: error.type, message: error.message } };
    }
  });
  pool.issuer = `${server.url}/local_${POOL_NAME}`;
  pool.config = (client, more = '') => `
    [providers.${client}]
    kind = "cognito"
    issuer = "${pool.issuer}"
    client_id = "${client}"
    client_secret = { secret = "strict" }
    ${more}`;
  return Object.assign(pool, server, { secrets: { 'auth/strict': SECRET } });
}
