import type { Journal, Schema } from './engines/common/adapter';
import { digest } from './engines/common/sql';
import type { Baseline, TableCopy } from './baseline';

const FORMAT = 1;
const LONGEST_INLINE = 4000;

/** `schema` and `rows` are JSON, deflated, in base64. The rows are in the order of the schema's tables. */
interface Manifest {
  format: number;
  schema: string;
  tables: ({ rows: string } | { part: string })[];
  counters: [string, string][];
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
    packed.set(value, (result = { text, name: digest(text) }));
  }
  return result;
}

function unpack(text: string): unknown {
  return JSON.parse(zlib().inflateSync(Buffer.from(text, 'base64')).toString());
}

/** Stores a baseline before its test starts. Says whether any of it is in parts, which outlast the test. */
export async function writeJournal(journal: Journal, baseline: Baseline, mayHoldParts: boolean): Promise<boolean> {
  const parts = new Map<string, string>();
  const tables = baseline.copies.map(({ rows }) => {
    const { text, name } = pack(rows);
    if (text.length <= LONGEST_INLINE) return { rows: text };
    parts.set(name, text);
    return { part: name };
  });
  if (parts.size > 0 || mayHoldParts) await replaceParts(journal, parts);
  const manifest: Manifest = {
    format: FORMAT,
    schema: pack(baseline.schema).text,
    tables,
    counters: [...baseline.counters],
  };
  await journal.begin(JSON.stringify(manifest));
  return parts.size > 0;
}

export async function replaceParts(journal: Journal, parts: ReadonlyMap<string, string>): Promise<void> {
  const present = await journal.parts();
  for (const name of present) if (!parts.has(name)) await journal.removePart(name);
  for (const [name, text] of parts) if (!present.includes(name)) await journal.writePart(name, text);
}

export async function readJournal(journal: Journal, text: string): Promise<Baseline> {
  const manifest = JSON.parse(text) as Manifest;
  if (manifest.format !== FORMAT) throw new Error(`it is in format ${manifest.format}, from a later knex-sandbox`);
  const schema = unpack(manifest.schema) as Schema;
  const copies: TableCopy[] = [];
  for (const [index, table] of schema.tables.entries()) {
    const entry = manifest.tables[index] as Manifest['tables'][number];
    copies.push({ table, rows: unpack('rows' in entry ? entry.rows : await journal.readPart(entry.part)) as string[] });
  }
  return { schema, copies, counters: new Map(manifest.counters) };
}
