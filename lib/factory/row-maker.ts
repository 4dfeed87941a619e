import { randomInt } from 'node:crypto';
import { engineOf } from '../dialects/common/engine';
import type { TableAdapter } from './engines/common/adapter';
import { TABLE_ADAPTERS } from './engines/registry';
import type { StoredRow, TableName } from './engines/common/schema';
import { CallSite } from '../intercept/call-site';
import type { KnexClient } from '../intercept/knex-internals';
import { TableCache } from './table-cache';
import { DefaultParents } from './default-parents';
import { Definitions } from './definitions';
import { Seeds } from './seeds';
import { type Batch, type Draft, type FactoryCall, isNeeded, requireColumns } from './draft';
import { ExistingRows } from './existing-rows';
import { unknownTable } from './failures';
import { fillKeys } from './fill-keys';
import { fillValues } from './fill-values';
import { findField, give, type ValueSource, type Values, valuesFrom } from './given-values';
import { type Field, fieldOf, type Model } from './model';
import { Names } from './names';
import { parentNeed } from './parent-need';
import { type InsertPlan, InsertPlanner } from './plan';
import { RefusedRow } from './refused-row';
import { inTransaction, quietOf } from './transaction';
import { RowWriter } from './row-writer';

const MAX_RACES = 5;

/** A factory behind its argument checks and types. */
export class RowMaker {
  readonly definitions: Definitions;
  readonly #adapter: TableAdapter;
  readonly #tables: TableCache;
  readonly #names: Names;
  readonly #seeds: Seeds;

  constructor(
    private readonly client: KnexClient,
    seed: number | string | undefined,
  ) {
    this.#adapter = TABLE_ADAPTERS[engineOf(client)];
    this.#tables = new TableCache(client.config, this.#adapter, quietOf(client));
    this.#names = new Names(client.config);
    this.#seeds = new Seeds(seed);
    this.definitions = new Definitions(this.#tables, this.#names);
  }

  async create(
    method: FactoryCall['method'],
    table: string,
    count: number,
    overrides: ValueSource,
  ): Promise<StoredRow[]> {
    const site = new CallSite();
    for (let mayBeOutdated = true; ; mayBeOutdated = false) {
      const batch = await this.#begin(method, table, count, overrides);
      if (count === 0) return [];
      const defaultParents = new DefaultParents(this.#adapter, quietOf(this.client));
      const planner = new InsertPlanner(this.#tables, this.definitions, this.#seeds, defaultParents);
      const outcome = await this.#store(await planner.plan(batch), site);
      if (!(outcome instanceof RefusedRow)) return this.#names.present(outcome);
      // If the table cannot even be read, as when the connection is lost, the refusal is the better error.
      const isOutdated = (): Promise<boolean> => this.#tables.isOutdated(outcome.batch.model).catch(() => false);
      if (!mayBeOutdated || outcome.refusal.duplicate || !(await isOutdated())) throw outcome.toError();
    }
  }

  async build(table: string, overrides: ValueSource): Promise<StoredRow> {
    const batch = await this.#begin('build', table, 1, overrides);
    const { model } = batch;
    const draft = batch.drafts[0] as Draft;
    draft.values = new Map(draft.given);
    draft.postponed = model.table.foreignKeys.flatMap((key) => parentNeed(model, key, draft)?.supplied ?? []);
    // No refusal would tell us of a trigger that fills less than it seems to.
    const left = [...model.fields.values()].filter(
      ({ filledBy, type }) => filledBy === 'trigger' && type.kind !== 'unsupported',
    );
    requireColumns(
      draft,
      left.map(({ name }) => name),
    );
    await fillKeys(batch, this.#seeds, new ExistingRows(this.#adapter, quietOf(this.client), model.table));
    fillValues(batch, this.#seeds);
    const columns = [...model.fields.keys()].filter((name) => draft.values.has(name));
    return Object.fromEntries(columns.map((name) => [this.#names.toApplication(name), draft.values.get(name)]));
  }

  async #store(plan: InsertPlan, site: CallSite): Promise<StoredRow[] | RefusedRow> {
    for (let races = 1; ;) {
      try {
        return await inTransaction(this.client, site, (transaction) =>
          new RowWriter(this.#adapter, transaction, this.#seeds).store(plan),
        );
      } catch (error) {
        if (!(error instanceof RefusedRow)) throw error;
        if (fillInstead(error)) continue;
        if (races++ === MAX_RACES || !this.#moveKeysOn(error)) return error;
      }
    }
  }

  async #begin(method: FactoryCall['method'], table: string, count: number, overrides: ValueSource): Promise<Batch> {
    const values = await valuesFrom(method, overrides, [...Array(count).keys()]);
    const model = await this.#modelFor(table, values);
    const first = this.#seeds.takeSerials(model.table, count);
    const drafts = values.map((_, index): Draft => {
      const given = new Map<string, unknown>();
      return { serial: first + index, given, values: given };
    });
    const rows = drafts.map(({ given }, index) => ({ index, given }));
    await give(model, this.#names, values, rows);
    await this.definitions.apply(model, drafts);
    return { model, drafts, origin: { names: this.#names, method, table, path: [] } };
  }

  /** A name is called unknown only on a fresh reading. */
  async #modelFor(table: string, [values = {}]: readonly Values[]): Promise<Model> {
    const candidates = this.#names.tablesCalled(table);
    const cached = await this.#tables.find(...candidates);
    if (cached && Object.keys(values).every((name) => findField(cached, name, this.#names))) return cached;
    const model = await this.#tables.reread(...candidates);
    if (!model) throw unknownTable(table, candidates[0] as TableName, await this.#tables.list());
    return model;
  }

  /** Prepares another try after a duplicate of a made value, which another connection has taken since we looked. */
  #moveKeysOn({ batch, refusal, suspects }: RefusedRow): boolean {
    const { model, drafts } = batch;
    const isMade = (field: Field): boolean =>
      !field.inForeignKey && drafts.some((draft) => !draft.given.has(field.name) && isNeeded(draft, field));
    if (!refusal.duplicate || !suspects.some((name) => isMade(fieldOf(model, name)))) return false;
    for (const key of model.keys) this.#seeds.shift(model.table, key.columns, randomInt(1e6));
    return true;
  }
}

/**
 * Prepares another try with values of ours, where those of the database were refused: a sequence runs behind rows that
 * were inserted with their ids, or a trigger did not fill a column after all.
 */
function fillInstead({ batch, refusal, suspects }: RefusedRow): boolean {
  const { model, drafts } = batch;
  const left = suspects.filter((name) => {
    const field = fieldOf(model, name);
    const mayFail = field.filledBy === 'trigger' || (field.filledBy === 'counter' && refusal.duplicate);
    const isLeft = (draft: Draft): boolean =>
      !draft.given.has(name) && !draft.sources?.has(name) && (draft.reservesCounts === true || !isNeeded(draft, field));
    return mayFail && drafts.some(isLeft);
  });
  if (left.length === 0) return false;
  for (const draft of drafts) {
    requireColumns(draft, left);
    draft.reservesCounts = false;
  }
  return true;
}
