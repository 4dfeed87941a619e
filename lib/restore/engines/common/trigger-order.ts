import type { SchemaObject } from './adapter';

export const TRIGGER_ORDER = 'firing order of the triggers ';

export interface GroupedTrigger {
  /** The same for triggers that fire together, as in `on users`. */
  group: string;
  /** As DROP TRIGGER names it. */
  target: string;
  create: string[];
}

/** On MySQL and SQLite, triggers fire in an order set by when they were made. Making a whole group again restores it. */
export function triggerOrders(inOrderOfMaking: readonly GroupedTrigger[]): Record<string, SchemaObject> {
  const groups = new Map<string, GroupedTrigger[]>();
  for (const trigger of inOrderOfMaking) groups.set(trigger.group, [...(groups.get(trigger.group) ?? []), trigger]);
  const orders: Record<string, SchemaObject> = {};
  for (const [group, triggers] of groups) {
    if (triggers.length < 2) continue;
    orders[TRIGGER_ORDER + group] = {
      definition: triggers.map(({ target }) => target).join(),
      alter: triggers.flatMap(({ target, create }) => [`drop trigger if exists ${target}`, ...create]),
      afterRows: true,
      since: 2,
    };
  }
  return orders;
}
