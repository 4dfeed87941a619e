import { truthOf } from './checks/evaluate';
import type { Known } from './checks/expression';
import type { Seeds } from './seeds';
import { type Batch, type Draft, isOpen, isSpare, knownIn } from './draft';
import { noFittingValue } from './failures';
import { fieldSpace } from './field-space';
import { type Field, fieldOf, type Model, type CheckRule } from './model';
import { randomAt } from './values/random';
import type { Space } from './values/space';

const ATTEMPTS = 24;
const PICKS = 10_000;
const LINKED_PICKS = 120;
// Numbers and listed values recur from row to row, so their verdict is kept.
const REMEMBERED = 2000;

/** Gives each open column a value, such that the row passes every check that we can follow. */
export function fillValues(batch: Batch, seeds: Seeds): void {
  const { model, drafts } = batch;
  const fields = [...model.fields.values()];
  const columnSeeds = new Map(fields.map((field) => [field, seeds.valueSeed(model.table, field.name)]));
  for (const [field, seed] of columnSeeds) if (field.linked.length === 0) fillColumn(batch, field, seed);
  // What remains are the checks that span columns, and those that a default or a parent's key might fail.
  const rules = model.rules.filter(
    ({ columns }) => columns.length > 1 || columns.some((name) => !fieldOf(model, name).required),
  );
  const checked = fields.filter(({ name }) => rules.some((rule) => rule.columns.includes(name)));
  if (rules.length > 0) for (const draft of drafts) fillRow(batch, draft, { fields: checked, rules, columnSeeds });
}

/** Fills a column that depends on no other. */
function fillColumn(batch: Batch, field: Field, seed: number): void {
  const { model, drafts } = batch;
  const open = drafts.filter((draft) => isOpen(draft, field));
  if (open.length === 0) return;
  const space = fieldSpace(model, field, 'any', () => undefined);
  const picked = new Map<number, unknown>();
  for (const draft of open) {
    const index = space.pick(randomAt(seed, draft.serial));
    let value = picked.get(index);
    if (value === undefined) {
      value = firstPassing(field, space, index, () => undefined);
      if (value === undefined) throw noFittingValue(batch, [field]);
      if (index < REMEMBERED) picked.set(index, value);
    }
    draft.values.set(field.name, value);
  }
}

interface Linked {
  readonly fields: readonly Field[];
  readonly rules: readonly CheckRule[];
  readonly columnSeeds: ReadonlyMap<Field, number>;
}

function fillRow(batch: Batch, draft: Draft, { fields: checked, rules, columnSeeds }: Linked): void {
  const { model } = batch;
  const { needed } = draft;
  const open = checked.filter((field) => isOpen(draft, field));
  let blamed: readonly Field[] = [];
  let spare: Field[] = [];
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    // Later attempts also fill columns that the database would: one at a time, and at last all together.
    const turn = attempt - ATTEMPTS / 3;
    const extra = turn < 0 ? [] : turn >= ATTEMPTS / 3 ? spare : spare.filter((_, n) => n === turn % spare.length);
    if (extra.length > 0) draft.needed = [...(needed ?? []), ...extra.map((field) => field.name)];
    const fields = attempt % 2 === 0 ? [...open, ...extra] : [...open, ...extra].reverse();

    // Some attempts try the first values in turn, because small numbers pass most sums and products.
    const randomFor = (field: Field): number | undefined =>
      attempt % 4 < 2 ? randomAt(randomAt(columnSeeds.get(field) as number, attempt), draft.serial) : undefined;
    const stuck = fields.find((field) => !assign(model, draft, field, randomFor(field)));
    const broken = stuck ? [] : brokenRules(model, rules, draft);
    if (!stuck && broken.length === 0) return;

    for (const field of fields) draft.values.delete(field.name);
    draft.needed = needed;
    const columns = stuck ? [stuck.name, ...stuck.linked] : broken.flatMap((rule) => rule.columns);
    const involved = [...new Set(columns)].map((name) => fieldOf(model, name));
    if (attempt === 0) blamed = stuck ? [stuck] : involved.filter((field) => !draft.given.has(field.name));
    spare = [...new Set([...spare, ...involved.filter((field) => isSpare(draft, field))])];
  }
  throw noFittingValue(batch, blamed);
}

/** A rule on given values alone is for the database to judge. */
function brokenRules(model: Model, rules: readonly CheckRule[], draft: Draft): CheckRule[] {
  const known = knownIn(model, draft);
  return rules.filter(
    (rule) => rule.columns.some((name) => !draft.given.has(name)) && truthOf(rule.condition, known) === false,
  );
}

function assign(model: Model, draft: Draft, field: Field, random: number | undefined): boolean {
  const known = knownIn(model, draft);
  const space = fieldSpace(model, field, 'any', known);
  const value = firstPassing(field, space, random === undefined ? 0 : space.pick(random), known);
  if (value !== undefined) draft.values.set(field.name, value);
  return value !== undefined;
}

function firstPassing(field: Field, space: Space, first: number, known: Known): unknown {
  for (let step = 0; step < Math.min(field.linked.length > 0 ? LINKED_PICKS : PICKS, space.size); step++) {
    const value = space.at((first + step) % space.size);
    if (!field.checked || truthOf(field.condition, (name) => (name === field.name ? value : known(name))) !== false) {
      return value;
    }
  }
  return undefined;
}
