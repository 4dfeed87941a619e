import { randomInt } from 'node:crypto';
import { engineOf } from '../dialects/common/engine';
import type { TableDialect } from './engines/common/dialect';
import { TABLE_DIALECTS } from './engines/registry';
import type { StoredRow, TableName } from './engines/common/schema';
import { CallSite } from '../intercept/call-site';
import type { KnexClient } from '../intercept/knex-internals';
import type { Batch, Origin } from './batch';
import { Catalog } from './catalog';
import { Definitions } from './definitions';
import { Dice } from './dice';
import type { Draft } from './draft';
import { ExistingRows } from './existing-rows';
import { unknownTable } from './failures';
import { fillKeys } from './fill-keys';
import { fillValues } from './fill-values';
import { findField, give, type Source, type Values, valuesFrom } from './given-values';
import { fieldOf, type Model } from './model';
import { Names } from './names';
import { parentNeed } from './parent-need';
import { type Plan, Planner } from './plan';
import { RefusedRow } from './refused-row';
import { inSession, quietOf } from './session';
import { Store } from './store';

const MAX_TRIES = 5;

/** A factory behind its argument checks and types. */
export class RowMaker {
  readonly definitions: Definitions;
  readonly #client: KnexClient;
  readonly #dialect: TableDialect;
  readonly #catalog: Catalog;
  readonly #names: Names;
  readonly #dice: Dice;

  constructor(client: KnexClient, seed: number | string | undefined) {
    this.#client = client;
    this.#dialect = TABLE_DIALECTS[engineOf(client)];
    this.#catalog = new Catalog(client.config, this.#dialect, quietOf(client));
    this.#names = new Names(client.config);
    this.#dice = new Dice(seed);
    this.definitions = new Definitions(this.#catalog, this.#names);
  }

  async create(method: Origin['method'], table: string, count: number, overrides: Source): Promise<StoredRow[]> {
    const site = new CallSite();
    for (let mayBeOutdated = true; ; mayBeOutdated = false) {
      const batch = await this.#begin(method, table, count, overrides);
      if (count === 0) return [];
      const outcome = await this.#store(
        await new Planner(this.#catalog, this.definitions, this.#dice).plan(batch),
        site,
      );
      if (!(outcome instanceof RefusedRow)) return this.#names.present(outcome);
      // If the table cannot even be read, as when the connection is lost, the refusal is the better error.
      const isOutdated = (): Promise<boolean> => this.#catalog.isOutdated(outcome.batch.model).catch(() => false);
      if (!mayBeOutdated || outcome.refusal.duplicate || !(await isOutdated())) throw outcome.toError();
    }
  }

  async build(table: string, overrides: Source): Promise<StoredRow> {
    const batch = await this.#begin('build', table, 1, overrides);
    const { model } = batch;
    const draft = batch.drafts[0] as Draft;
    draft.values = new Map(draft.given);
    draft.postponed = model.table.foreignKeys.flatMap((key) => parentNeed(model, key, draft)?.supplied ?? []);
    await fillKeys(batch, this.#dice, new ExistingRows(this.#dialect, quietOf(this.#client), model.table));
    fillValues(batch, this.#dice);
    const columns = [...model.fields.keys()].filter((name) => draft.values.has(name));
    return Object.fromEntries(columns.map((name) => [this.#names.toApplication(name), draft.values.get(name)]));
  }

  async #store(plan: Plan, site: CallSite): Promise<StoredRow[] | RefusedRow> {
    for (let tries = 1; ; tries++) {
      try {
        return await inSession(this.#client, site, (session) =>
          new Store(this.#dialect, session, this.#dice).store(plan),
        );
      } catch (error) {
        if (!(error instanceof RefusedRow)) throw error;
        if (tries === MAX_TRIES || !this.#sidestep(error)) return error;
      }
    }
  }

  async #begin(method: Origin['method'], table: string, count: number, overrides: Source): Promise<Batch> {
    const values = await valuesFrom(method, overrides, [...Array(count).keys()]);
    const model = await this.#modelFor(table, values);
    const first = this.#dice.takeSerials(model.table, count);
    const drafts = values.map((_, index): Draft => {
      const given = new Map<string, unknown>();
      return { serial: first + index, given, values: given };
    });
    await give(
      model,
      this.#names,
      values,
      drafts.map(({ given }, index) => ({ index, given })),
    );
    await this.definitions.apply(model, drafts);
    return { model, drafts, origin: { names: this.#names, method, table, path: [] } };
  }

  /** A name is called unknown only on a fresh reading. */
  async #modelFor(table: string, [values = {}]: readonly Values[]): Promise<Model> {
    const candidates = this.#names.tablesCalled(table);
    const cached = await this.#catalog.find(...candidates);
    if (cached && Object.keys(values).every((name) => findField(cached, name, this.#names))) return cached;
    const model = await this.#catalog.reread(...candidates);
    if (!model) throw unknownTable(table, candidates[0] as TableName, await this.#catalog.list());
    return model;
  }

  /**
   * Prepares another try after a duplicate that is not the user's own: another connection took the value since we
   * looked, or a sequence runs behind rows that were inserted with their ids.
   */
  #sidestep({ batch, refusal, columns }: RefusedRow): boolean {
    const { model, drafts } = batch;
    const ours = columns.filter((name) => {
      const field = fieldOf(model, name);
      return (
        !field.inForeignKey &&
        drafts.some((draft) => !draft.given.has(name) && (field.required || field.filledBy === 'counter'))
      );
    });
    if (!refusal.duplicate || ours.length === 0) return false;
    for (const draft of drafts) draft.needed = [...(draft.needed ?? []), ...ours];
    const isRace = ours.some((name) => fieldOf(model, name).required);
    if (isRace) for (const key of model.keys) this.#dice.shift(model.table, key.columns, randomInt(1e6));
    return true;
  }
}
