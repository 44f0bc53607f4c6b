import { isHumanReadable } from '../../exchange/text/words.js';
import type { Environment } from '../../input/environment.js';
import { isSecretVariable } from '../rules/table.js';
import { isDistinctive, type SecretValue } from '../tracking/known-secrets.js';

/** Matches the path of a key file, which is not itself a secret. */
const FILE_PATH = /^(?:~|\.{1,2}|[A-Z]:)[/\\]|^\/[a-z._-]+\/|\.(?:pem|key|json|p8|p12|pfx|txt)$/;
/** The prefix of the variables from which `verify` reads real credentials. The placeholder's name follows it. */
const WSREC_SECRET_PREFIX = /^WSREC_SECRET_/;

/** Returns the variables that have a secret's name, except those whose value is short, a file path or readable text. */
export function findEnvironmentSecrets(environment: Environment): SecretValue[] {
  return Object.keys(environment)
    .filter((name) => WSREC_SECRET_PREFIX.test(name) || isSecretVariable(name))
    .sort()
    .map((name): SecretValue => ({
      name: name.replace(WSREC_SECRET_PREFIX, ''),
      value: environment[name]?.trim() ?? '',
      location: 'field',
    }))
    .filter(
      (secret) =>
        isDistinctive(secret.value, secret) && !isHumanReadable(secret.value) && !FILE_PATH.test(secret.value),
    );
}
