import { unescapeBackslashes, unescapeEntities } from '../../exchange/encoding/escapes.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { GRAPHQL_PREFIX_PATTERN } from '../../exchange/syntax/graphql.js';
import type { NameLocation } from './predicates.js';
import { isPasswordLike } from './value-heuristics.js';

/** A syntax in which a secret can be embedded in a longer text. */
export interface EmbeddingSyntax {
  /** A fast pre-check for `pattern`. */
  readonly canMatch: (text: string) => boolean;
  /**
   * Captures the group `value`. It must run in linear time: each attempt starts at a delimiter that
   * ends the previous one.
   */
  readonly pattern: RegExp;
  /** The name of the secret. The default is the pattern's `name` group. */
  readonly name?: string;
  /** If set, the `name` group is looked up in the table at this location, which decides whether the value is secret. */
  readonly location?: NameLocation;
  readonly decode?: (rawValue: string) => string;
  /** Prose also matches `pattern`, so the value must look random, regardless of its name. */
  readonly requiresRandomValue?: boolean;
  /** Other text also matches `pattern`, so only a value that passes this check is a secret. */
  readonly isSecretValue?: (rawValue: string) => boolean;
}

const CONNECTION_STRING = /(?:^|;)\s*(?:server|data source|host|endpoint|driver|account ?name|account ?endpoint)\s*=/i;

const PASSWORD_KEYWORD = /password|identified/i;

export const EMBEDDING_SYNTAXES: readonly EmbeddingSyntax[] = [
  {
    // A connection string. Its values are not escaped, and end only at a semicolon.
    canMatch: (text) => text.includes(';') && CONNECTION_STRING.test(text),
    pattern: /(?:^|;)\s{0,8}(?<name>password|pwd|accountkey|sharedaccesskey|accesskey)\s{0,8}=(?<value>[^;\r\n]+)/dgi,
  },
  {
    // A URL parameter, or a form that was sent with another content type.
    canMatch: (text) => text.includes('='),
    pattern: /(?:^|[?&#;]|\\u0026)(?<name>[\w.%[\]-]{2,60})=(?=(?<value>[\w.~%+/=:@!*-]+))/dg,
    location: 'parameter',
    decode: decodePercent,
  },
  {
    // The userinfo of a URL: a password, or a token without a user name.
    canMatch: (text) => text.includes('@'),
    pattern: /:\/\/(?:[\w.~%+-]*:|(?=[\w.~%+-]{20}))(?<value>[\w.~%+=!$*&^,;()-]+)@/dg,
    name: 'password',
    decode: decodePercent,
  },
  {
    canMatch: (text) => text.includes('eyJ'),
    pattern: /(?<![\w-])eyJ[\w-]+\.eyJ[\w-]+\.(?<value>[\w-]+)/dg,
    name: 'signature',
  },
  {
    // Malformed or serialized JSON, and GraphQL arguments.
    canMatch: (text) => text.includes('"') && (GRAPHQL_PREFIX_PATTERN.test(text) || /^\s*\[/.test(text)),
    pattern: /(?<![\w-])(?<name>[\w-]{3,60})"?\s{0,8}:\s{0,8}"(?=(?<value>[^"\\]*(?:\\.[^"\\]*){0,5000}))/dg,
    location: 'field',
    decode: unescapeBackslashes,
  },
  {
    // Malformed or serialized XML.
    canMatch: (text) => /^\s*</.test(text),
    pattern: /<(?:[\w.-]{1,40}:)?(?<name>[\w.-]{3,60})(?:\s[^<>]*)?(?<!\/)>(?<value>[^<]+)/dg,
    location: 'field',
    decode: unescapeEntities,
  },
  {
    // A SAML assertion is a credential as long as its signature is intact.
    canMatch: (text) => text.includes('SignatureValue') && text.includes('Assertion'),
    pattern: /SignatureValue>(?<value>[A-Za-z\d+/=\s-]{16,})</dg,
    name: 'signature-value',
  },
  {
    // A line of YAML, a .env file, a script, a STOMP frame or a command.
    canMatch: (text) => /\s|^token:/.test(text),
    pattern:
      /(?<![\w.?&-])(?<name>[A-Za-z][\w.-]{2,60})["']? {0,3}[:=] {0,3}["']?(?:(?:Bearer|Basic|Token) )?(?=(?<value>[\w.~+/-]{16,}={0,2}))/dg,
    location: 'field',
    requiresRandomValue: true,
  },
  {
    // A password in such a line, which may be short. The pattern excludes calls, subscripts, variables and prose.
    canMatch: (text) => PASSWORD_KEYWORD.test(text) && /\s/.test(text),
    pattern:
      /(?<![\w.?&-])(?<name>[\w.-]{0,50}password)["']? {0,3}(?:=|:(?= {0,3}(?:["']|\S{8,100}$))) {0,3}["']?(?<value>[^\s"'`;,&<>()[\]{}$\\][^\s"'`;,&<>()[\]{}\\]{7,99})(?=["';,]|\\n|\s|$)/dgim,
    isSecretValue: isPasswordLike,
  },
  {
    // SQL that sets a user's password.
    canMatch: (text) => PASSWORD_KEYWORD.test(text) && /\b(?:create|alter)\s+(?:user|role|login)\b/i.test(text),
    pattern: /\b(?:password\s{0,8}=?|identified\s(?:with\s\w{1,40}\s)?by)\s{0,8}'(?<value>[^']{1,200})'/dgi,
    name: 'password',
  },
  {
    // A data source name of Go's MySQL driver.
    canMatch: (text) => text.includes('@tcp('),
    pattern: /(?<![\w.-])[\w.-]{1,64}:(?<value>[^\s"'@]{1,200})@tcp\(/dg,
    name: 'password',
  },
];
