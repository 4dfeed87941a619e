// Reads and writes what a connection can be set to, by name: `@user`, `@@system`, `database` or `role`.
import type { Driver } from '../common/driver';
import { backQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { literal } from './literal';

const NUMBER = /^-?\d+(?:\.\d+)?$/;

function inSql(name: string): string {
  return name.startsWith('@@') ? `@@session.${backQuoted(name.slice(2))}` : `@${backQuoted(name.slice(1))}`;
}

/** The SQL for a system variable's value, as the server shows it. */
export function systemValue(shown: unknown): string {
  if (typeof shown !== 'string') return 'null';
  return NUMBER.test(shown) ? shown : literal(shown);
}

/** A user variable has a type, which its text alone does not tell. */
function* readUserVariable(driver: Driver, variable: string): Work<string> {
  const [row] = yield* driver.query(`select hex(${variable}) as own, hex(concat(${variable})) as bytes,
    if(hex(${variable}) = hex(concat(${variable})), null, concat(${variable} * 0 + 0.10)) as tenth,
    charset(${variable}) as charset_name, collation(${variable}) as collation_name limit 1`);
  const { own, bytes, tenth, charset_name: charset, collation_name: collation } = row as Record<string, string | null>;
  if (typeof bytes !== 'string') return 'null';
  if (own === bytes) return `_${charset} x'${bytes}' collate ${backQuoted(String(collation))}`;
  const digits = Buffer.from(bytes, 'hex').toString();
  // Only a double drops the zero that ends 0.10.
  return tenth === '0.1' && !digits.includes('e') ? `${digits}e0` : digits;
}

function* read(driver: Driver, name: string): Work<string | undefined> {
  if (/^@(?!@)/.test(name)) return yield* readUserVariable(driver, inSql(name));
  const expression = name === 'database' ? 'database()' : name === 'role' ? 'current_role()' : inSql(name);
  const [row] = yield* driver.query(`select ${expression} as shown limit 1`);
  const shown = row?.shown as string | null;
  if (name === 'database') return shown === null ? undefined : backQuoted(shown);
  if (name !== 'role') return systemValue(shown);
  // MySQL answers with a list of quoted names, and MariaDB with a bare one.
  return shown === null || shown === 'NONE' || shown.startsWith('`') ? (shown ?? 'NONE') : backQuoted(shown);
}

/** Resolves to the SQL that gives the present value; to `undefined` if the server has no such thing. */
export function* readVariable(driver: Driver, name: string): Work<string | undefined> {
  try {
    return yield* read(driver, name);
  } catch {
    return undefined;
  }
}

export function* writeVariables(driver: Driver, values: readonly (readonly [string, string])[]): Work<void> {
  const assignments: string[] = [];
  for (const [name, value] of values) {
    if (name === 'database') yield* driver.query(`use ${value}`);
    else if (name === 'role') yield* driver.query(`set role ${value}`);
    else assignments.push(`${inSql(name)} = ${value}`);
  }
  if (assignments.length > 0) yield* driver.query(`set ${assignments.join(', ')}`);
}
