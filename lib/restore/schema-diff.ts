import type { Schema, SchemaObject } from './engines/common/adapter';

export interface SchemaChange {
  label: string;
  how: 'added' | 'removed' | 'changed';
}

export function schemaChanges(before: Schema, now: Schema): SchemaChange[] {
  if (before === now) return [];
  const changes: SchemaChange[] = [];
  for (const [label, { definition }] of Object.entries(before.objects)) {
    const current = now.objects[label];
    if (current?.definition !== definition) changes.push({ label, how: current ? 'changed' : 'removed' });
  }
  for (const [label, object] of Object.entries(now.objects)) {
    if (!before.objects[label] && !isUnknownTo(before, object)) changes.push({ label, how: 'added' });
  }
  return changes;
}

/** An older journal lists no objects of this kind, so it cannot say whether the baseline had this one. */
export function isUnknownTo(schema: Schema, { since = 1 }: SchemaObject): boolean {
  return since > (schema.format ?? Infinity);
}

/** The label of each object that has an identity. */
export function labelsById({ objects }: Schema): Map<string | undefined, string> {
  return new Map(Object.entries(objects).flatMap(([label, { identity }]) => (identity ? [[identity.id, label]] : [])));
}

/** Whether every object is still there, untouched. Only then do checksums from before say anything. */
export function isExtensionOf(before: Schema, now: Schema): boolean {
  return (
    before === now ||
    Object.entries(before.objects).every(([label, { definition, identity }]) => {
      const current = now.objects[label];
      return current?.definition === definition && current.identity?.id === identity?.id;
    })
  );
}

const MOST_NAMED = 20;

export function listed(items: readonly string[]): string {
  const rest = items.length > MOST_NAMED ? [`and ${items.length - MOST_NAMED} more`] : [];
  return [...items.slice(0, MOST_NAMED), ...rest].join('; ');
}

export function describeChange({ label, how }: SchemaChange): string {
  return `${label} was ${how}`;
}
