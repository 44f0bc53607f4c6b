import type { Field } from '../../exchange/field.js';
import type { FieldPredicate } from './predicates.js';

// RPC arguments are positional, so the method name determines which of them is a credential.

const LOGIN_METHOD = /(^|\.)(log_?in(_with_password)?|authenticate)$/i;

interface PasswordPosition {
  readonly method: RegExp;
  /** Matches the end of the path or the `service` member, to qualify a common method name. */
  readonly service?: RegExp;
  /** Matches the argument types, with `s` for a string, `n` for a number and `o` for any other type. */
  readonly signature: RegExp;
  readonly index: number;
}

/** The index of the password argument of each known method. The first matching entry applies. */
const PASSWORD_POSITIONS: readonly PasswordPosition[] = [
  // Odoo: a database, a user and a password.
  { method: /^(authenticate|login)$/, service: /common\/?$/, signature: /^sss/, index: 2 },
  { method: /^execute(_kw)?$/, service: /object\/?$/, signature: /^snsss/, index: 2 },
  // Blogging APIs: up to two ids, a user and a password.
  { method: /^wp\.getUsersBlogs$/, signature: /^ss/, index: 1 },
  {
    method: /^(wp\.(get|edit)Page|metaWeblog\.(deletePost|.etTemplate)|blogger\.(?!getUser).*)$/,
    signature: /^..ss/,
    index: 3,
  },
  { method: /^(wp|metaWeblog|blogger)\./, signature: /^.ss/, index: 2 },
  // A user, a password, and optionally a duration or options.
  { method: /\.login_with_password$/, signature: /^ss/, index: 1 },
  { method: LOGIN_METHOD, signature: /^ss[no]?$/, index: 1 },
];

/** An XML-RPC `value` contains either an element that is named after its type, or a bare string. */
const getXmlRpcValue = (parent: Field): Field | undefined => {
  const value = parent.getChild('value');
  return value?.isScalar ? value : value?.children[0];
};

function getTypeCode(argument: Field | undefined): string {
  const type = argument?.kind === 'element' ? argument.name : (argument?.kind ?? '');
  if (/^(string|value)$/.test(type)) return 's';
  return /^(number|int|i[48])$/.test(type) ? 'n' : 'o';
}

function findPasswordArgument(
  method: string,
  service: string,
  getArguments: () => readonly (Field | undefined)[],
): Field | undefined {
  const positions = PASSWORD_POSITIONS.filter(
    (position) => position.method.test(method) && (position.service?.test(service) ?? true),
  );
  if (positions.length === 0) return undefined;
  const callArguments = getArguments();
  const types = callArguments.map(getTypeCode).join('');
  return callArguments[positions.find(({ signature }) => signature.test(types))?.index ?? -1];
}

/** No `signature` in `PASSWORD_POSITIONS` depends on later arguments. */
const MAX_ARGUMENTS = 6;

export const isXmlRpcPassword: FieldPredicate = ({ field, parents, request }) => {
  const call = parents.at(field.name === 'value' ? -3 : -4);
  if (call?.name !== 'methodCall') return false;
  const params = call.getChild('params')?.children ?? [];
  const method = call.getChild('methodName')?.value ?? '';
  return (
    field ===
    findPasswordArgument(method, request?.path ?? '', () => params.slice(0, MAX_ARGUMENTS).map(getXmlRpcValue))
  );
};

/** Odoo's JSON-RPC API takes the same arguments in an array, with `service` and `method` as its siblings. */
export const isJsonRpcPassword: FieldPredicate = ({ field, parents }) => {
  const call = parents.at(-2);
  const argumentList = parents.at(-1);
  const service = call?.getChild('service');
  if (argumentList?.kind !== 'array' || !service) return false;
  const method = call?.getChild('method')?.value ?? '';
  return field === findPasswordArgument(method, service.value, () => argumentList.children.slice(0, MAX_ARGUMENTS));
};

/** Matches the value of an XML-RPC struct member whose `name` element satisfies `matchesName`. */
export const isXmlRpcMember =
  (matchesName: (name: string) => boolean): FieldPredicate =>
  ({ field, parents }) => {
    const member = parents.at(field.name === 'value' ? -1 : -2);
    return (
      member?.name === 'member' && field === getXmlRpcValue(member) && matchesName(member.getChild('name')?.value ?? '')
    );
  };

/** Matches the scalar result of an XML-RPC login method. */
export const isXmlRpcLoginResult: FieldPredicate = ({ field, parents, request }) =>
  parents.at(field.name === 'value' ? -3 : -4)?.name === 'methodResponse' &&
  LOGIN_METHOD.test(request?.body.document.root.getChild('methodCall')?.getChild('methodName')?.value ?? '');

const MESSAGE_TYPE_FIELDS = new Set(['action', 'op', 'method', 'type', 'event', 'command']);

/** Matches a field of a client message such as `{ "action": "auth", "params": "…" }`. */
export const isInAuthMessage: FieldPredicate = ({ parents, side }) =>
  side === 'request' &&
  parents.length <= 2 &&
  parents[0]?.kind === 'object' &&
  parents[0].children.some(({ name, value }) => MESSAGE_TYPE_FIELDS.has(name) && /^auth(enticate)?$/i.test(value));
