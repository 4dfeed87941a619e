import type { Schema, SchemaObject } from './engines/common/adapter';
import { digest } from './engines/common/sql';
import { labelsById } from './schema-diff';

export interface Rename {
  label: string;
  statements: string[];
}

const NAME = String.raw`"(?:[^"]|"")*"|[^\s."(]+`;
// A label is the kind, in plain words, and then the qualified name.
const SCHEMA_IN_LABEL = new RegExp(String.raw`^[a-z ]*?(?<= )(${NAME})\.`);

/** Ways to give each renamed or moved object of the baseline its own name and schema again, the gentlest first. */
export function renamesBack(before: Schema, now: Schema): Rename[] {
  const baselineLabels = labelsById(before);
  return Object.entries(now.objects).flatMap(([label, object]) => {
    const ownLabel = baselineLabels.get(object.identity?.id);
    const name = ownLabel && before.objects[ownLabel]?.identity?.name;
    if (!name || !object.identity || ownLabel === label) return [];

    const schema = SCHEMA_IN_LABEL.exec(ownLabel)?.[1];
    const { statement, move } = object.identity;
    const ways: string[] = [];
    if (name !== object.identity.name) ways.push(statement + name);
    if (move && schema !== SCHEMA_IN_LABEL.exec(label)?.[1]) ways.push(move + schema);
    const clearings = waysToClear(now.objects[ownLabel], baselineLabels);
    return clearings.flatMap((clearing) => ways.map((way) => ({ label, statements: [...clearing, way] })));
  });
}

/** Another object may have taken the name. It is renamed, or else dropped if the test made it. */
function waysToClear(holder: SchemaObject | undefined, baselineLabels: Map<string | undefined, string>): string[][] {
  if (!holder?.identity) return [[]];
  const { id, statement } = holder.identity;
  const ways = [[], [`${statement}knex_sandbox_${digest(id)}`]];
  return holder.drop && !baselineLabels.has(id) ? [...ways, [holder.drop]] : ways;
}
