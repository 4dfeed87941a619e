import { BOOLEAN_TYPE, type ColumnType, decimalType, floatType, integerType } from '../common/schema';

const INTEGER_BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 };

/** `parameters` are what the type has in parentheses: a length, a precision and a scale, or an enum's values. */
export function typeOf(name: string, parameters: readonly string[], unsigned: boolean): ColumnType {
  const [size, scale] = parameters.map(Number);
  if (name === 'tinyint' && size === 1) return BOOLEAN_TYPE;
  const bits = INTEGER_BITS[name];
  if (bits) return integerType(bits, unsigned);
  if (name.endsWith('text')) return { kind: 'text', length: name === 'tinytext' ? 255 : Infinity };
  if (name.endsWith('blob')) return { kind: 'binary', length: name === 'tinyblob' ? 255 : Infinity };
  switch (name) {
    case 'decimal':
      return decimalType(size ?? 10, scale ?? 0, unsigned);
    case 'float':
    case 'double':
      return size === undefined || scale === undefined
        ? floatType(unsigned)
        : { ...decimalType(size, scale, unsigned), inexact: name === 'float' };
    case 'bit':
      return integerType(size ?? 1, true);
    case 'year':
      return { kind: 'number', min: 1901, max: 2155, scale: 0 };
    case 'char':
    case 'varchar':
      // knex writes a uuid column as char(36).
      return name === 'char' && size === 36 ? { kind: 'uuid' } : { kind: 'text', length: size ?? 1 };
    case 'binary':
    case 'varbinary':
      return { kind: 'binary', length: size ?? 1 };
    case 'enum':
    case 'set':
      return { kind: 'choice', values: parameters };
    case 'uuid':
    case 'json':
    case 'date':
    case 'time':
      return { kind: name };
    case 'datetime':
      return { kind: 'timestamp' };
    case 'timestamp':
      return { kind: 'timestamp', years: [1971, 2037] };
    case 'inet4':
      return { kind: 'spelled', size: 2 ** 24, spell: (n) => `10.${n >> 16}.${(n >> 8) & 255}.${n & 255}` };
    case 'inet6':
      return {
        kind: 'spelled',
        size: 2 ** 30,
        spell: (n) => `fd00::${(n >> 16).toString(16)}:${(n & 65535).toString(16)}`,
      };
    default:
      return { kind: 'unsupported' };
  }
}
