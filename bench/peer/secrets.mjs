import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { once } from './common.mjs';

const client = new SecretsManagerClient();

export const secret = (SecretId) =>
  once(async () => (await client.send(new GetSecretValueCommand({ SecretId }))).SecretString);
