import { type Dependency, TransactionLost } from '../common/dialect';
import type { Row } from '../common/driver';
import type { Work } from '../common/work';
import { DEFERRABLE, DEPENDENCIES, LINKS, LINKS_FINGERPRINT, NOTABLE_SOURCES, SURVEY } from './catalog-sql';
import { commandsOf, type Effect, effectsOfCommands } from './effects';
import type { PgDriver } from './pg-driver';
import { type Link, RoutineGraph } from './routine-graph';

const READS_SETTING = /\bcurrent_setting\s*\(\s*'([\w.]+)'/gi;

function settingsReadBy(sources: readonly string[]): string[] {
  return [...sources.join().matchAll(READS_SETTING)].map(([, name = '']) => name);
}

/** The deferrable constraints and triggers that have one name in one schema. */
export interface Deferrable {
  /** Qualified and quoted. */
  name: string;
  isDeferred: boolean;
  isTrigger: boolean;
  /** A constraint that is not deferrable has the name too, so it cannot be deferred by name. */
  hasRigidNamesake: boolean;
  tables: string[];
}

/** What in the schema makes a commit more than the release of a savepoint. Most schemas have nothing. */
export class Catalog {
  /** With `keys`, all that is deferrable is initially deferred, and none of it is a trigger. */
  deferral: 'none' | 'keys' | 'mixed' = 'none';
  /** There is a function through which a view or a policy could write. */
  readsMayWrite = true;
  /** Absent if no routine has an effect. */
  routines: RoutineGraph | undefined;
  /** The settings that routines, policies, views and defaults read. */
  settingsRead: readonly string[] = [];
  readonly #driver: PgDriver;
  #effects: readonly Effect[] = [];
  #routinesFingerprint: unknown = null;
  #linksFingerprint: unknown;
  #canPrepare = true;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  /** Asked anew in each scope, because another process may have migrated since the last. */
  *refresh(): Work<void> {
    const [{ routines, deferral, writers }] = (yield* this.#survey()) as [Row];
    this.readsMayWrite = writers === 't';
    this.deferral = deferral === null ? 'none' : deferral === 't' ? 'mixed' : 'keys';
    if (routines !== this.#routinesFingerprint) {
      const sources = (yield* this.#ask(NOTABLE_SOURCES)).map(({ source }) => String(source));
      this.#effects = sources.flatMap((source) => effectsOfCommands(commandsOf(source)));
      this.settingsRead = settingsReadBy(sources);
      this.routines = this.#linksFingerprint = undefined;
      this.#routinesFingerprint = routines;
    }
    if (this.#effects.length === 0) return;
    const [{ fingerprint }] = (yield* this.#driver.ours(LINKS_FINGERPRINT)) as [Row];
    if (fingerprint === this.#linksFingerprint) return;
    const links = (yield* this.#ask(LINKS)).filter(({ source }) => source) as unknown as Link[];
    this.routines = new RoutineGraph(links, this.#effects);
    this.settingsRead = settingsReadBy(links.map(({ source }) => source));
    this.#linksFingerprint = fingerprint;
  }

  /** Those that the current role can name. */
  *deferrables(): Work<Deferrable[]> {
    return (yield* this.#ask(DEFERRABLE)).map(({ entry }) => JSON.parse(String(entry)) as Deferrable);
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#ask(DEPENDENCIES)) as unknown as Dependency[];
  }

  /** Planning it costs as much as three statements, so it is prepared, until a pooler or a DEALLOCATE gets in the way. */
  *#survey(): Work<Row[]> {
    if (!this.#canPrepare) return yield* this.#driver.ours(SURVEY);
    this.#driver.defer('savepoint knex_sandbox_catalog');
    let rows: Row[] | undefined;
    try {
      rows = yield* this.#driver.query(SURVEY, undefined, 'knex_sandbox_survey');
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      this.#canPrepare = false;
      this.#driver.defer('rollback to knex_sandbox_catalog');
    }
    this.#driver.defer('release knex_sandbox_catalog');
    return rows ?? (yield* this.#survey());
  }

  /** For a query that may take longer than the application allows its own. */
  *#ask(sql: string): Work<Row[]> {
    this.#driver.defer('savepoint knex_sandbox_catalog');
    this.#driver.defer('set local statement_timeout = 0');
    const rows = yield* this.#driver.ours(sql);
    this.#driver.defer('rollback to knex_sandbox_catalog');
    this.#driver.defer('release knex_sandbox_catalog');
    return rows;
  }
}
