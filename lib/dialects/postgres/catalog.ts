import type { Dependency } from '../dialect';
import type { Row } from '../driver';
import type { Work } from '../work';
import type { PgDriver } from './pg-driver';
import { NO_LOCAL_EFFECTS, type LocalEffects, localEffectsOfSource } from './local-effects';

// Objects below this are built in.
const USER_OID = 16384;

const SURVEY = `select (select sum(version::text::bigint + command::text::bigint) from (select xmin, cmin from pg_catalog.pg_proc where oid >= ${USER_OID}
    union all select xmin, cmin from pg_catalog.pg_policy) objects (version, command)) as routines,
  exists (select from pg_catalog.pg_constraint where condeferrable) as deferrable`;

const SOURCES = `select prosrc as source from pg_catalog.pg_proc
  where oid >= ${USER_OID} and prosrc ~* 'set_config|set\\s+local|current_setting|on\\s+commit'
  union all select concat(pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)) from pg_catalog.pg_policy`;

// SET CONSTRAINTS goes by name, and fails on a namesake that cannot be deferred.
const DEFERRED = `select format('%I.%I', n.nspname, c.conname) as name, lower(t.relname) as owner, lower(r.relname) as referenced
  from pg_catalog.pg_constraint c
  join pg_catalog.pg_namespace n on n.oid = c.connamespace
  join pg_catalog.pg_class t on t.oid = c.conrelid
  left join pg_catalog.pg_class r on r.oid = c.confrelid
  where c.condeferred and has_schema_privilege(n.oid, 'usage') and not pg_is_other_temp_schema(n.oid)
    and not exists (select from pg_catalog.pg_constraint o
      where o.conname = c.conname and o.connamespace = c.connamespace and not o.condeferrable)`;

const DEPENDENCIES = `select 'view' as kind, relname::text as name, pg_get_viewdef(oid) as body
    from pg_catalog.pg_class where relkind = 'v' and oid >= ${USER_OID}
  union all select 'routine', proname::text, prosrc from pg_catalog.pg_proc where oid >= ${USER_OID}
  union all select 'trigger', c.relname::text, p.prosrc from pg_catalog.pg_trigger t
    join pg_catalog.pg_class c on c.oid = t.tgrelid join pg_catalog.pg_proc p on p.oid = t.tgfoid where not t.tgisinternal
  union all select case when k.confdeltype in ('a', 'r') and k.confupdtype in ('a', 'r') then 'reference' else 'cascade' end,
      p.relname::text, c.relname::text from pg_catalog.pg_constraint k
    join pg_catalog.pg_class c on c.oid = k.conrelid join pg_catalog.pg_class p on p.oid = k.confrelid`;

export interface DeferredConstraint {
  /** Qualified and quoted. */
  name: string;
  owner: string;
  referenced: string | null;
}

/** What in the schema makes a commit more than the release of a savepoint. Most schemas have nothing. */
export class Catalog {
  hasDeferrable = false;
  initiallyDeferred: readonly DeferredConstraint[] = [];
  /** What any statement may do through a function or a trigger. */
  routineEffects: LocalEffects = NO_LOCAL_EFFECTS;
  readonly #driver: PgDriver;
  #routinesFingerprint: unknown = null;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  /** Asked anew in each scope, because another process may have migrated since the last. */
  *refresh(): Work<void> {
    const [survey] = (yield* this.#driver.ours(SURVEY)) as [Row];
    this.hasDeferrable = survey.deferrable === 't';
    this.initiallyDeferred = this.hasDeferrable
      ? ((yield* this.#driver.ours(DEFERRED)) as unknown as DeferredConstraint[])
      : [];
    if (survey.routines === this.#routinesFingerprint) return;
    const sources = yield* this.#driver.ours(SOURCES);
    this.routineEffects =
      sources.length > 0 ? localEffectsOfSource(sources.map(({ source }) => source).join('\n')) : NO_LOCAL_EFFECTS;
    this.#routinesFingerprint = survey.routines;
  }

  *dependencies(): Work<Dependency[]> {
    return (yield* this.#driver.ours(DEPENDENCIES)) as unknown as Dependency[];
  }
}
