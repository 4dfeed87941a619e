import type { Schema } from './engines/common/adapter';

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
  for (const label of Object.keys(now.objects)) if (!before.objects[label]) changes.push({ label, how: 'added' });
  return changes;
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
