import { BOOLEAN_TYPE, type ColumnType, decimalType, floatType, integerType } from '../common/schema';

const INTEGER_BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24 };

/** SQLite enforces no declared type, but the application that reads the row relies on it. */
export function typeOf(declared: string): ColumnType {
  const name = declared.toLowerCase();
  const [size, scale] = (name.match(/\d+(?=\s*[,)])/g) ?? []).map(Number);
  const unsigned = name.includes('unsigned');
  if (name.startsWith('bool')) return BOOLEAN_TYPE;
  if (/^(?:uuid|guid|char\(36\))/.test(name)) return { kind: 'uuid' };
  if (name.startsWith('json')) return { kind: 'json' };
  if (/^(?:datetime|timestamp)/.test(name)) return { kind: 'timestamp' };
  if (name.startsWith('date')) return { kind: 'date' };
  if (name.startsWith('time')) return { kind: 'time' };
  if (name.includes('int')) return integerType(INTEGER_BITS[name.split(/\W/)[0] as string] ?? 64, unsigned);
  if (/blob|binary|bytea/.test(name)) return { kind: 'binary', length: size ?? Infinity };
  if (/^(?:dec|num)/.test(name) && size !== undefined) return decimalType(size, scale ?? 0, unsigned);
  if (/^(?:dec|num)|real|floa|doub/.test(name)) return floatType(unsigned);
  return { kind: 'text', length: size ?? Infinity };
}
