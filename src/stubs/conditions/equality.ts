import { isArray, isJsonObject, toNumber, getOwn, toText, stringifyJson } from '../../exchange/json-values.js';

/** Deep equality. With `isLoose`, scalars are compared after conversion to the operand's type, so `"5"` equals 5. */
export function isEqual(value: unknown, operand: unknown, isLoose: boolean): boolean {
  if (isArray(operand))
    return (
      isArray(value) && value.length === operand.length && operand.every((item, i) => isEqual(value[i], item, isLoose))
    );
  if (isJsonObject(operand)) {
    const members = Object.entries(operand);
    return (
      isJsonObject(value) &&
      Object.keys(value).length === members.length &&
      members.every(([name, member]) => isEqual(getOwn(value, name), member, isLoose))
    );
  }
  if (value === operand) return true;
  if (!isLoose || operand === null || typeof value === 'object') return false;
  const isNumericOperand = toNumber(operand) === operand;
  return isNumericOperand ? toNumber(value) === operand : toText(value) === toText(operand);
}

/** Serializes `value` to a canonical string that ignores letter case and the order of items and members. */
export function normalizeValue(value: unknown, isLoose: boolean): string {
  if (isArray(value)) {
    const items = value.map((item) => normalizeValue(item, isLoose));
    return `[${items.sort().join()}]`;
  }
  if (isJsonObject(value)) {
    const members = Object.entries(value).map(([name, member]) => `${name}:${normalizeValue(member, isLoose)}`);
    return `{${normalizeValue(members, false)}}`;
  }
  return stringifyJson(isLoose ? toText(value) : value).toLowerCase();
}
