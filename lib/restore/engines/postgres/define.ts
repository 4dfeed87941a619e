import { literal } from './executor';

const WOULD_LOSE = 'KS001';
const ADDS_CONSTRAINT = /^alter (?:table|domain) .* add constraint /s;
const HAS_EXPRESSIONS = /^(?:alter table|create (?:unique )?index|create (?:materialized )?view|create policy) /i;
const VARCHAR = String.raw`'(?:[^']|'')*'::character varying`;
const VARCHAR_LIST = new RegExp(String.raw`(ANY|ALL) \(\((ARRAY\[${VARCHAR}(?:, ${VARCHAR})*\])\)::text\[\]\)`, 'g');

const ADDRESSES: Record<string, string> = {
  pg_attribute: `attrelid || '.' || attnum from pg_attribute where attrelid >= 16384 and attnum > 0 and not attisdropped`,
  pg_user_mappings: 'umid from pg_user_mappings',
  pg_namespace: 'oid from pg_namespace',
};

/** A schema object's statement, in the form that makes the object exactly as it was. */
export function faithfully(statement: string): string {
  // PostgreSQL prints `varchar_column in (...)` in a form that it would print differently again once it had read it.
  const sql = HAS_EXPRESSIONS.test(statement) ? statement.replace(VARCHAR_LIST, '$1 ($2)') : statement;
  return ADDS_CONSTRAINT.test(sql) ? despiteOldRows(sql) : sql;
}

/**
 * Adds a constraint that the baseline's own rows may break, as they do a check on the date once time has passed.
 * It then comes back NOT VALID, which is reported. A superuser can mark a check as valid again, as it was.
 */
function despiteOldRows(addConstraint: string): string {
  return `do ${literal(`declare known oid[]; begin ${addConstraint};
    exception when check_violation or foreign_key_violation then
      known := array(select oid from pg_constraint);
      ${addConstraint} not valid;
      if current_setting('is_superuser')::bool then
        update pg_constraint set convalidated = true where contype = 'c' and oid <> all (known);
      end if;
    end`)}`;
}

/** Runs statements, and takes them back if one of the objects at these addresses has gone with them. */
export function sparing(addresses: readonly string[], statements: readonly string[]): string {
  const catalogs = new Set(addresses.map((address) => address.split(' ')[0] ?? ''));
  const present = [...catalogs]
    .map((catalog) => `select '${catalog} ' || ${ADDRESSES[catalog] ?? `oid from ${catalog} where oid >= 16384`}`)
    .join(' union all ');
  return `do ${literal(`declare spared text[]; lost text; begin
    spared := array(select unnest(${literal(`{${addresses.join()}}`)}::text[]) intersect (${present}));
    ${statements.map((sql) => `execute ${literal(sql)};`).join(' ')}
    select address into lost from (select unnest(spared) except (${present})) gone (address) order by address desc;
    if found then raise using errcode = '${WOULD_LOSE}', message = lost; end if;
  end`)}`;
}

/** The address of the object for whose sake `sparing` failed, if that is why it did. */
export function addressAtRisk(error: unknown): string | undefined {
  const { code, message } = error as { code?: string; message?: string };
  return code === WOULD_LOSE ? message : undefined;
}
