import { type Journal, JOURNAL_FORMAT, type Schema } from './engines/common/adapter';
import { digest } from './engines/common/sql';
import type { Baseline, TableCopy } from './baseline';

const LONGEST_INLINE = 4000;

/** `schema` and `rows` are JSON, deflated, in base64. The rows are in the order of the schema's tables. */
interface Manifest {
  format: number;
  schema: string;
  /** `inexact` has the places of the rows that their text does not give exactly. Format 1 lacks it. */
  tables: (({ rows: string } | { part: string }) & { inexact?: number[] })[];
  counters: [string, string][];
  /** Format 1 does not say. */
  restoreHasBegun?: boolean;
}

/** What a run that did not finish left. */
export interface UnfinishedBaseline extends Baseline {
  readonly restoreHasBegun?: boolean;
}

interface Packed {
  text: string;
  name: string;
}

const packed = new WeakMap<object, Packed>();
const zlib = (): typeof import('node:zlib') => process.getBuiltinModule('node:zlib');

function pack(value: object): Packed {
  let result = packed.get(value);
  if (!result) {
    const text = zlib().deflateSync(JSON.stringify(value), { level: 1 }).toString('base64');
    result = { text, name: digest(text) };
    packed.set(value, result);
  }
  return result;
}

function unpack(text: string): unknown {
  return JSON.parse(zlib().inflateSync(Buffer.from(text, 'base64')).toString());
}

/** Stores a baseline before its test starts. Says whether any of it is in parts, which outlast the test. */
export async function writeJournal(journal: Journal, baseline: Baseline, mayHoldParts: boolean): Promise<boolean> {
  const parts = new Map<string, string>();
  const tables = baseline.copies.map(({ rows, inexactRows }) => {
    const { text, name } = pack(rows);
    const inexact = inexactRows?.length ? placesOf(new Set(inexactRows), rows) : undefined;
    if (text.length <= LONGEST_INLINE) return { rows: text, inexact };
    parts.set(name, text);
    return { part: name, inexact };
  });
  if (parts.size > 0 || mayHoldParts) await replaceParts(journal, parts);
  const manifest: Manifest = {
    format: JOURNAL_FORMAT,
    schema: pack(baseline.schema).text,
    tables,
    counters: [...baseline.counters],
  };
  await journal.begin(JSON.stringify(manifest));
  return parts.size > 0;
}

function placesOf(wanted: ReadonlySet<string>, rows: readonly string[]): number[] {
  return rows.flatMap((row, index) => (wanted.has(row) ? [index] : []));
}

/** From here on the schema may be half made, which a later run must not take for somebody's new database. */
export function noteRestoreBegun(journal: Journal): Promise<void> {
  return journal.amend((text) => JSON.stringify({ ...(JSON.parse(text) as Manifest), restoreHasBegun: true }));
}

export async function replaceParts(journal: Journal, parts: ReadonlyMap<string, string>): Promise<void> {
  const present = await journal.parts();
  for (const name of present) if (!parts.has(name)) await journal.removePart(name);
  for (const [name, text] of parts) if (!present.includes(name)) await journal.writePart(name, text);
}

export async function readJournal(journal: Journal, text: string): Promise<UnfinishedBaseline> {
  const manifest = JSON.parse(text) as Manifest;
  const { format, restoreHasBegun } = manifest;
  if (!(format <= JOURNAL_FORMAT)) throw new Error(`it is in format ${format}, from a later knex-sandbox`);
  const schema = { ...(unpack(manifest.schema) as Schema), format };
  const copies: TableCopy[] = [];
  for (const [index, table] of schema.tables.entries()) {
    const entry = manifest.tables[index] as Manifest['tables'][number];
    const rows = unpack('rows' in entry ? entry.rows : await journal.readPart(entry.part)) as string[];
    copies.push({ table, rows, inexactRows: entry.inexact?.flatMap((place) => rows[place] ?? []) });
  }
  return { schema, copies, counters: new Map(manifest.counters), restoreHasBegun };
}
