import type { ColumnType, ForeignKey } from './engines/common/schema';
import { fieldOf, type Model } from './model';

function narrowerOf(parent: ColumnType, child: ColumnType): ColumnType {
  if (parent.kind === 'text' && child.kind === 'uuid') return child;
  if ('length' in parent && 'length' in child) return child.length < parent.length ? child : parent;
  return parent.kind === 'number' && child.kind === 'number' && child.max < parent.max ? child : parent;
}

/** The parent's table as a child sees it: a key's values must also fit the child's columns, which may be narrower. */
export function fittedParent(parent: Model, key: ForeignKey, child: Model): Model {
  const fields = new Map(parent.fields);
  key.parentColumns.forEach((name, index) => {
    const field = fields.get(name);
    const type = field && narrowerOf(field.type, fieldOf(child, key.columns[index] as string).type);
    if (field && type && type !== field.type) fields.set(name, { ...field, type });
  });
  return { ...parent, fields };
}
