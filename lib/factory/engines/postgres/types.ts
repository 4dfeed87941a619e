import { SYNTAX } from '../../../sql/syntax';
import { fragmentOf } from '../common/table-sql';
import { BOOLEAN_TYPE, type ColumnType, decimalType, floatType, integerType } from '../common/schema';
import type { DescribedType } from './table-query';

// The header that PostgreSQL counts into a length or a precision.
const HEADER = 4;

/** A column's type, and the domains that wrap it, outermost first. */
export function resolveType(
  types: readonly DescribedType[],
  oid: string,
  modifier: number,
): { type: ColumnType; domains: DescribedType[] } {
  const found = types.find((type) => type.oid === oid) as DescribedType;
  if (found.base !== null) {
    const { type, domains } = resolveType(types, found.base, found.modifier);
    return { type, domains: [found, ...domains] };
  }
  if (found.category !== 'A' || found.element === null) return { type: plainType(found, modifier), domains: [] };
  const { type: element, domains } = resolveType(types, found.element, modifier);
  const elementChecks = domains
    .flatMap(({ checks }) => checks ?? [])
    .map(({ sql }) => fragmentOf(sql, SYNTAX.postgres));
  return { type: { kind: 'array', element, elementChecks }, domains: [] };
}

function spelled(size: number, spell: (index: number) => string): ColumnType {
  return { kind: 'spelled', size, spell };
}

/** A built-in range or multirange. No two of its values overlap, so they also pass an exclusion constraint. */
function rangeType(name: string): ColumnType | undefined {
  const [, element, isMultiple] = /^(int4|int8|num|date|ts|tstz)(multi)?range$/.exec(name) ?? [];
  if (!element) return undefined;
  const isNumeric = /int|num/.test(element);
  const bound = (index: number): string =>
    isNumeric ? String(index) : new Date(Date.UTC(2020, 0, 1 + index)).toISOString().slice(0, 10);
  return spelled(isNumeric ? 1e9 : 100_000, (index) => {
    const range = `[${bound(index)},${bound(index + 1)})`;
    return isMultiple ? `{${range}}` : range;
  });
}

function plainType({ name, category, labels }: DescribedType, modifier: number): ColumnType {
  if (category === 'E') return { kind: 'choice', values: labels ?? [] };
  const range = rangeType(name);
  if (range) return range;
  switch (name) {
    case 'bool':
      return BOOLEAN_TYPE;
    case 'int2':
    case 'int4':
    case 'int8':
      return integerType(8 * Number(name.at(-1)));
    case 'oid':
      return integerType(32, true);
    case 'float4':
    case 'float8':
      return floatType();
    case 'numeric':
      // The precision is in the high half, and the scale, which may be negative, in the low eleven bits.
      return modifier < 0
        ? decimalType(30, 15)
        : decimalType((modifier - HEADER) >> 16, ((modifier - HEADER) << 21) >> 21);
    case 'money':
      return integerType(32);
    case 'varchar':
    case 'bpchar':
      return { kind: 'text', length: modifier < 0 ? Infinity : modifier - HEADER };
    case 'char':
      return { kind: 'text', length: 1 };
    case 'bytea':
      return { kind: 'binary', length: Infinity };
    case 'json':
    case 'jsonb':
      return { kind: 'json' };
    case 'uuid':
    case 'date':
    case 'time':
    case 'timestamp':
      return { kind: name };
    case 'timetz':
      return { kind: 'time' };
    case 'timestamptz':
      return { kind: 'timestamp', zone: '+00' };
    case 'interval':
      return spelled(1e6, (index) => `${index + 1} days`);
    case 'inet':
    case 'cidr':
      return spelled(2 ** 24, (index) => `10.${index >> 16}.${(index >> 8) & 255}.${index & 255}`);
    case 'macaddr':
    case 'macaddr8':
      return spelled(2 ** 40, (index) => `02${index.toString(16).padStart(10, '0')}`);
    case 'bit':
    case 'varbit': {
      const bits = modifier < 0 ? 32 : modifier;
      return spelled(2 ** Math.min(bits, 48), (index) => index.toString(2).padStart(bits, '0'));
    }
    case 'xml':
      return spelled(1e9, (index) => `<value>${index}</value>`);
    case 'tsvector':
    case 'tsquery':
    case 'ltree':
      return spelled(1e9, (index) => `word${index}`);
    case 'hstore':
      return spelled(1e9, (index) => `value=>${index}`);
    case 'point':
      return spelled(1e6, (index) => `(${index},0)`);
    case 'circle':
      return spelled(1e6, (index) => `<(${3 * index},0),1>`);
    case 'lseg':
    case 'line':
    case 'box':
    case 'path':
    case 'polygon':
      return spelled(1e6, (index) => `((${2 * index},0),(${2 * index + 1},1))`);
    default:
      return category === 'S' ? { kind: 'text', length: name === 'name' ? 63 : Infinity } : { kind: 'unsupported' };
  }
}
