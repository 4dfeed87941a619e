// The kinds of schema object, as queries over the catalog and over `space`, `rel` and `col` of catalog.ts.

export const notFromExtension = (catalog: string, oid: string): string =>
  `${oid} not in (select objid from pg_depend where classid = '${catalog}'::regclass and deptype = 'e')`;

/** Each field is SQL. See `SchemaObject`. */
interface Kind {
  label: string;
  from: string;
  /** By default, what `create` is. */
  definition?: string;
  create?: string;
  drop?: string;
  alter?: string;
  afterRows?: boolean;
  order?: string;
  identity?: [id: string, statement: string, name: string];
}

const SEQUENCE_OPTIONS = `format(' as %s increment %s minvalue %s maxvalue %s start %s cache %s %s', seqtypid::regtype,
  seqincrement, seqmin, seqmax, seqstart, seqcache, case when seqcycle then 'cycle' else 'no cycle' end)`;
const IS_IDENTITY = `rel.oid in (select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'i')`;
const PARENTS = `(select string_agg(inhparent::regclass::text, ', ' order by inhseqno) from pg_inherits
  where inhrelid = rel.oid)`;
const GRANTEE = `case grantee when 0 then 'public' else grantee::regrole::text end`;
const OWNER = `format('alter %s %s owner to %s', kind, name, relowner::regrole)`;
const FUNCTION = `case when prokind <> 'a' then pg_get_functiondef(oid) end`;
const RENAME_RELATION: Kind['identity'] = [
  'rel.oid',
  `format('alter %s %s rename to ', kind, name)`,
  'quote_ident(relname)',
];
const firing = (
  state: string,
  what: string,
): string => `case ${state} when 'O' then '' else format('; alter table %s %s %s',
  name, case ${state} when 'D' then 'disable' when 'A' then 'enable always' else 'enable replica' end, ${what}) end`;

export const KINDS: Kind[] = [
  {
    label: `'schema ' || quote_ident(nspname)`,
    from: 'space',
    create: `format('create schema %I', nspname)`,
    drop: `format('drop schema %I cascade', nspname)`,
    identity: ['oid', `format('alter schema %I rename to ', nspname)`, 'quote_ident(nspname)'],
  },
  {
    label: `'extension ' || extname`,
    from: 'pg_extension',
    definition: 'extversion',
    create: `format('create extension %I schema %s version %L', extname, extnamespace::regnamespace, extversion)`,
    drop: `format('drop extension %I cascade', extname)`,
    alter: `format('alter extension %I update to %L', extname, extversion)`,
  },
  {
    label: `'collation ' || oid::regcollation`,
    from: `pg_collation where collnamespace in (select oid from space)`,
    definition: `''`,
    drop: `format('drop collation %s cascade', oid::regcollation)`,
  },
  {
    // Dropping a changed type would take columns with it, so a change is only reported.
    label: `'type ' || oid::regtype`,
    from: `pg_type t, lateral (select string_agg(quote_literal(enumlabel), ', ' order by enumsortorder) as labels
        from pg_enum where enumtypid = t.oid) e
      where typnamespace in (select oid from space) and typtype in ('e', 'd', 'r')
        and ${notFromExtension('pg_type', 'oid')}`,
    definition: `concat_ws(' ', labels, format_type(typbasetype, typtypmod), typnotnull, typdefault,
      (select string_agg(pg_get_constraintdef(c.oid), ' ' order by conname) from pg_constraint c where contypid = t.oid))`,
    create: `case typtype when 'e' then format('create type %s as enum (%s)', oid::regtype, labels) end`,
    drop: `format('drop type %s cascade', oid::regtype)`,
    alter: `''`,
    identity: ['oid', `format('alter type %s rename to ', oid::regtype)`, 'quote_ident(typname)'],
  },
  {
    label: `'function ' || oid::regprocedure`,
    from: `pg_proc where oid >= 16384 and pronamespace in (select oid from space)
      and ${notFromExtension('pg_proc', 'oid')}`,
    create: FUNCTION,
    alter: FUNCTION,
    drop: `format('drop routine %s cascade', oid::regprocedure)`,
  },
  {
    label: `'sequence ' || name`,
    from: 'rel join pg_sequence on seqrelid = rel.oid',
    definition: SEQUENCE_OPTIONS,
    create: `case when not ${IS_IDENTITY} then 'create sequence ' || name || ${SEQUENCE_OPTIONS} end`,
    alter: `'alter sequence ' || name || ${SEQUENCE_OPTIONS} || ' restart'`,
    drop: `format('drop sequence %s cascade', name)`,
    identity: RENAME_RELATION,
  },
  {
    label: `kind || ' ' || name`,
    from: `rel where relkind in ('r', 'p', 'f', 'c')`,
    definition: `concat_ws(' ', relpersistence, pg_get_partkeydef(oid), pg_get_expr(relpartbound, oid), ${PARENTS})`,
    create: `case when relkind <> 'r' then null
      when relispartition then format('create table %s partition of %s %s', name, ${PARENTS}, pg_get_expr(relpartbound, oid))
      when ${PARENTS} is null then format('create %s table %s ()', case relpersistence when 'u' then 'unlogged' end, name) end`,
    alter: `''`,
    drop: `format('drop %s %s cascade', kind, name)`,
    identity: RENAME_RELATION,
  },
  {
    label: `'column ' || name`,
    from: 'col',
    order: 'attnum',
    create: `format('alter table %s add column %I %s', owner, attname, type) || case
      when attgenerated <> '' then
        format(' generated always as (%s) %s', expression, case attgenerated when 's' then 'stored' end)
      when attidentity = 'a' then ' generated always as identity'
      when attidentity = 'd' then ' generated by default as identity' else '' end`,
    alter: `format('%s type %s using %I::text::%s', alter_it, type, attname, bare_type)`,
    drop: `format('alter table %s drop column %I cascade', owner, attname)`,
    identity: [
      `attrelid || '.' || attnum`,
      `format('alter table %s rename column %I to ', owner, attname)`,
      'quote_ident(attname)',
    ],
  },
  {
    label: `'column order of ' || owner`,
    from: 'col group by owner',
    definition: `string_agg(quote_ident(attname), ', ' order by attnum)`,
  },
  {
    label: `'default of ' || name`,
    from: `col where expression is not null and attgenerated = ''`,
    create: `alter_it || 'set default ' || expression`,
    drop: `alter_it || 'drop default'`,
  },
  {
    label: `'owning column of ' || rel.name`,
    from: `rel join pg_depend on classid = 'pg_class'::regclass and objid = rel.oid and deptype = 'a'
      join col on attrelid = refobjid and attnum = refobjsubid where rel.relkind = 'S'`,
    create: `format('alter sequence %s owned by %s', rel.name, col.name)`,
    drop: `format('alter sequence %s owned by none', rel.name)`,
  },
  {
    label: `'not null on ' || name`,
    from: 'col where attnotnull',
    create: `alter_it || 'set not null'`,
    drop: `alter_it || 'drop not null'`,
    afterRows: true,
  },
  {
    label: `format('constraint %I on %s', conname, name)`,
    from: `rel join pg_constraint c on conrelid = rel.oid where contype not in ('t', 'n')`,
    order: 'c.oid',
    create: `format('alter table %s add constraint %I %s', name, conname, pg_get_constraintdef(c.oid))`,
    drop: `format('alter table %s drop constraint %I cascade', name, conname)`,
    afterRows: true,
  },
  {
    label: `kind || ' ' || name`,
    from: `rel where relkind in ('v', 'm')`,
    order: 'oid',
    create: `format('create %s %s %s as %s', kind, name, 'with (' || array_to_string(reloptions, ', ') || ')',
      pg_get_viewdef(oid))`,
    drop: `format('drop %s %s cascade', kind, name)`,
    afterRows: true,
  },
  {
    label: `'index ' || indexrelid::regclass`,
    from: `rel join pg_index on indrelid = rel.oid
      where indexrelid not in (select conindid from pg_constraint where contype in ('p', 'u', 'x'))`,
    order: 'indexrelid',
    create: `replace(pg_get_indexdef(indexrelid), ' ON ONLY ', ' ON ')`,
    drop: `format('drop index %s cascade', indexrelid::regclass)`,
    afterRows: true,
  },
  {
    label: `format('trigger %I on %s', tgname, name)`,
    from: 'rel join pg_trigger t on tgrelid = rel.oid where not tgisinternal',
    create: `pg_get_triggerdef(t.oid) || ${firing('tgenabled', `'trigger ' || quote_ident(tgname)`)}`,
    drop: `format('drop trigger %I on %s', tgname, name)`,
    afterRows: true,
  },
  {
    label: `'disabled foreign keys of ' || name`,
    from: `rel where oid in (select tgrelid from pg_trigger where tgisinternal and tgenabled = 'D')`,
    definition: `''`,
    drop: `format('alter table %s enable trigger all', name)`,
  },
  {
    label: `format('rule %I on %s', rulename, name)`,
    from: `rel join pg_rewrite r on ev_class = rel.oid where rulename <> '_RETURN'`,
    create: `pg_get_ruledef(r.oid) || ${firing('ev_enabled', `'rule ' || quote_ident(rulename)`)}`,
    drop: `format('drop rule %I on %s', rulename, name)`,
    afterRows: true,
  },
  {
    label: `format('policy %I on %s', polname, name)`,
    from: `rel join pg_policies p on schemaname = (select nspname from space where oid = relnamespace)
      and tablename = relname, lateral (select policyname as polname) n`,
    create: `format('create policy %I on %s as %s for %s to %s %s %s', polname, name, permissive, cmd,
      (select string_agg(quote_ident(role), ', ') from unnest(roles) role),
      'using (' || qual || ')', 'with check (' || with_check || ')')`,
    drop: `format('drop policy %I on %s', polname, name)`,
    afterRows: true,
  },
  {
    label: `format('row level security (%s) on %s', turn_on, name)`,
    from: `rel, lateral (values (relrowsecurity, 'enable', 'disable'), (relforcerowsecurity, 'force', 'no force'))
      flag (is_on, turn_on, turn_off) where is_on`,
    create: `format('alter table %s %s row level security', name, turn_on)`,
    drop: `format('alter table %s %s row level security', name, turn_off)`,
    afterRows: true,
  },
  {
    label: `format('setting %s of %s', split_part(setting, '=', 1), name)`,
    from: `rel, unnest(reloptions) setting where relkind = 'r'`,
    create: `format('alter table %s set (%s)', name, setting)`,
    drop: `format('alter table %s reset (%s)', name, split_part(setting, '=', 1))`,
  },
  {
    label: `'replica identity of ' || name`,
    from: `rel where relkind = 'r' and relreplident <> 'd'`,
    definition: 'relreplident',
    create: `case relreplident when 'f' then format('alter table %s replica identity full', name) end`,
    drop: `format('alter table %s replica identity default', name)`,
  },
  {
    label: `format('statistics %I on %s', stxname, name)`,
    from: 'rel join pg_statistic_ext s on stxrelid = rel.oid',
    create: 'pg_get_statisticsobjdef(s.oid)',
    drop: `format('drop statistics %s.%I', stxnamespace::regnamespace, stxname)`,
  },
  { label: `'owner of ' || name`, from: 'rel', create: OWNER, alter: OWNER, afterRows: true },
  {
    label: `format('grant of %s on %s to %s', privilege_type, name, ${GRANTEE})`,
    from: 'rel, aclexplode(relacl) where grantee <> relowner',
    create: `format('grant %s on %s to %s %s', privilege_type, name, ${GRANTEE},
      case when is_grantable then 'with grant option' end)`,
    drop: `format('revoke %s on %s from %s cascade', privilege_type, name, ${GRANTEE})`,
    afterRows: true,
  },
  {
    label: `'comment on ' || subject`,
    from: `pg_description, pg_identify_object(classoid, objoid, objsubid) o,
      lateral (select regexp_replace(o.type, '^.* (column|constraint)$', '\\1') || ' ' || o.identity as subject) s
      where objoid >= 16384 and o.schema in (select quote_ident(nspname) from space)
        and (classoid, objoid) not in (select classid, objid from pg_depend where deptype = 'e')`,
    create: `format('comment on %s is %L', subject, description)`,
    drop: `format('comment on %s is null', subject)`,
    afterRows: true,
  },
];
