/** `Map.groupBy`, which Node.js 20 lacks. Calls `getKey` on the items in order. */
export function groupBy<Item, Key>(items: Iterable<Item>, getKey: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) appendToGroup(groups, getKey(item), item);
  return groups;
}

/** Appends `item` to the list under `key`, which it creates if there is none. */
export function appendToGroup<Key, Item>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}
