import { schemaGeneration } from '../../intercept/schema-generation';
import type { Statement } from '../../sql/read-sql';
import { type Dependency, TransactionLost } from '../common/dialect';
import type { Row } from '../common/driver';
import type { Work } from '../common/work';
import { DEFERRABLE, DEPENDENCIES, LINKS, NOTABLE_SOURCES, QUIET_CHECK, SURVEY } from './catalog-sql';
import type { ClockSchema } from './clock/clock-schema';
import { readClockSchema } from './clock/read-schema';
import { commandsOf } from './common/commands';
import type { Link } from './common/link-graph';
import { type Effect, effectsOfCommands } from './effects';
import type { PgDriver } from './pg-driver';
import { RoutineGraph } from './routine-graph';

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

/** What in the schema makes a commit more than the release of a savepoint, and what reads the clock. */
export class Catalog {
  /** With `keys`, all that is deferrable is initially deferred, and none of it is a trigger. */
  deferral: 'none' | 'keys' | 'mixed' = 'none';
  /** There is a function through which a view or a policy could write. */
  readsMayWrite = true;
  /** Absent if no routine has an effect. */
  routines: RoutineGraph | undefined;
  /** The settings that routines, policies, views and defaults read. */
  settingsRead: readonly string[] = [];
  /** Absent until `readClock` has been called for this version of the schema. */
  clock: ClockSchema | undefined;
  readonly #driver: PgDriver;
  #effects: readonly Effect[] = [];
  #routinesFingerprint: unknown = null;
  /** Tells apart the states of the schema, and the databases. */
  #version = '';
  #generation: number | undefined;
  /** Which transactions had ended when the schema was last seen; `null` if ours had written by then. */
  #snapshot: unknown = null;
  #wasQuiet = true;
  #canPrepare = true;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  /** Asked anew in each scope, because another process may have migrated since the last. */
  *refresh(): Work<void> {
    const earlier = this.#snapshot;
    this.#snapshot = null;
    this.#generation = schemaGeneration();
    // On a server where others keep committing, the cheap question would only add a round trip.
    const check = earlier && this.#wasQuiet ? yield* this.#prepared(QUIET_CHECK, 'quiet', earlier) : undefined;
    const answer = check?.is_quiet === 't' ? check : yield* this.#prepared(SURVEY, 'survey', earlier);
    if (answer !== check) yield* this.#update(answer);
    this.#wasQuiet = answer.is_quiet !== 'f';
    this.#snapshot = answer.snapshot;
  }

  /** Whether a read is worth a `refresh`, judging by the schema as it was last seen. */
  mayReachClock(read: Statement): boolean {
    return !this.clock || this.#generation !== schemaGeneration() || this.clock.useOf(read)?.reachesObjects === true;
  }

  *readClock(): Work<ClockSchema> {
    this.clock = yield* readClockSchema(this.#ask.bind(this), this.#version);
    return this.clock;
  }

  /** Those that the current role can name. */
  *deferrables(): Work<Deferrable[]> {
    return (yield* this.#ask(DEFERRABLE)).map(({ entry }) => JSON.parse(String(entry)) as Deferrable);
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#ask(DEPENDENCIES)) as unknown as Dependency[];
  }

  *#update({ place, routines, tables, deferral, writers }: Row): Work<void> {
    this.readsMayWrite = writers === 't';
    this.deferral = deferral === null ? 'none' : deferral === 't' ? 'mixed' : 'keys';
    const version = JSON.stringify([place, routines, tables]);
    if (version === this.#version) return;
    this.clock = undefined;
    this.#version = '';
    if (routines !== this.#routinesFingerprint) {
      const sources = (yield* this.#ask(NOTABLE_SOURCES)).map(({ source }) => String(source));
      this.#effects = sources.flatMap((source) => effectsOfCommands(commandsOf(source)));
      this.settingsRead = settingsReadBy(sources);
      this.routines = undefined;
      this.#routinesFingerprint = routines;
    }
    if (this.#effects.length > 0) {
      const links = (yield* this.#ask(LINKS)).filter(({ source }) => source) as unknown as Link[];
      this.routines = new RoutineGraph(links, this.#effects);
      this.settingsRead = settingsReadBy(links.map(({ source }) => source));
    }
    this.#version = version;
  }

  /** Planning these costs as much as three statements, so they are prepared, until a pooler or a DEALLOCATE gets in the way. */
  *#prepared(sql: string, name: string, snapshot: unknown): Work<Row> {
    if (!this.#canPrepare) return (yield* this.#driver.ours(sql, [snapshot]))[0] as Row;
    this.#driver.defer('savepoint knex_sandbox_catalog');
    let rows: Row[] | undefined;
    try {
      rows = yield* this.#driver.query(sql, [snapshot], `knex_sandbox_${name}`);
    } catch (error) {
      if (error instanceof TransactionLost) throw error;
      this.#canPrepare = false;
      this.#driver.defer('rollback to knex_sandbox_catalog');
    }
    this.#driver.defer('release knex_sandbox_catalog');
    return rows?.[0] ?? (yield* this.#prepared(sql, name, snapshot));
  }

  /** For a query that may take longer than the application allows its own. `settings` hold for it alone. */
  *#ask(sql: string, ...settings: string[]): Work<Row[]> {
    this.#driver.defer('savepoint knex_sandbox_catalog');
    for (const setting of ['set local statement_timeout = 0', ...settings]) this.#driver.defer(setting);
    const rows = yield* this.#driver.ours(sql);
    this.#driver.defer('rollback to knex_sandbox_catalog');
    this.#driver.defer('release knex_sandbox_catalog');
    return rows;
  }
}
