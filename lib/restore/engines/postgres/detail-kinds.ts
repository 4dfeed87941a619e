// The rest of what pg_dump shows. Most of it has a definition and no statements, so a change to it is reported.
import { IS_NOT_JOURNAL } from './journal';
import { addressIn, GRANTEE, type Kind, notFromExtension } from './kinds';

export const THIS_DATABASE = `(select oid from pg_database where datname = current_database())`;

export const LARGE_OBJECTS = `select oid, concat_ws(' ', lomowner::regrole, lomacl, obj_description(oid, 'pg_largeobject'),
    case when pg_has_role(lomowner, 'usage') then md5(lo_get(oid)) end) as contents
  from pg_largeobject_metadata where ${IS_NOT_JOURNAL}`;

/** Catalogs of objects that are compared by their whole row. */
export function otherCatalogs(version: number): string[] {
  return [
    ...['pg_language', 'pg_am', 'pg_transform', 'pg_cast', 'pg_conversion', 'pg_operator', 'pg_opfamily', 'pg_opclass'],
    ...['pg_amop', 'pg_amproc', 'pg_ts_parser', 'pg_ts_template', 'pg_ts_dict', 'pg_ts_config'],
    ...['pg_foreign_data_wrapper', 'pg_foreign_server', 'pg_default_acl', 'pg_publication', 'pg_publication_rel'],
    ...(version >= 150000 ? ['pg_publication_namespace'] : []),
    'pg_event_trigger',
  ];
}

const NO_DROP_STATEMENT = `'^(default acl|publication |(operator|function) of access method)'`;

/** A catalog row as JSON, less what differs when the same object is made again: the oids of users' objects. */
const fieldsOf = (json: string): string => `(select jsonb_object_agg(key, value)::text from jsonb_each_text(${json})
  where case when value ~ '^[0-9]{5,10}$' and key !~ 'owner$' then value::bigint < 16384 else true end)`;

/** One object for each property that is not null. Each is SQL by its name, and is null where it has the usual value. */
function properties(subject: string, from: string, values: Record<string, string>, where = 'true'): Kind {
  const rows = Object.entries(values).map(([name, value]) => `('${name}', (${value})::text collate "C")`);
  return {
    label: `property || ' of ' || ${subject}`,
    from: `${from}, lateral (values ${rows.join(', ')}) p (property, value) where value is not null and ${where}`,
    definition: 'value',
  };
}

const sorted = (array: string): string =>
  `(select string_agg(item::text, ',' order by item::text) from unnest(${array}) item)`;
const tablespace = (oid: string): string => `(select spcname from pg_tablespace where oid = ${oid})`;
const inSpace = (catalog: string, namespace: string): string =>
  `${namespace} in (select oid from space) and ${notFromExtension(catalog, 'oid')}`;
const ownersPrivileges = (acl: string, owner: string, type: string): string => {
  const list = (items: string): string => `(select coalesce(string_agg(privilege_type, ',' order by privilege_type), '')
    from aclexplode(nullif(${items}, '{}')) where grantee = ${owner})`;
  return `case when ${acl} is not null then nullif(${list(acl)}, ${list(`acldefault(${type}, ${owner})`)}) end`;
};

/** Objects other than relations that have an owner and grants. */
const OWNED = `(select 'schema' as kind, quote_ident(nspname) as name, nspowner as owner, nspacl as acl, 'n'::"char" as code
    from pg_namespace where oid in (select oid from space)
  union all select 'routine', oid::regprocedure::text, proowner, proacl, 'f'
    from pg_proc where oid >= 16384 and ${inSpace('pg_proc', 'pronamespace')}
  union all select 'type', oid::regtype::text, typowner, typacl, 'T'
    from pg_type where typtype in ('e', 'd', 'r') and ${inSpace('pg_type', 'typnamespace')}) owned`;
const SET_OWNER = `format('alter %s %s owner to %s', kind, name, owner::regrole)`;
const GRANT_OPTION = `case when is_grantable then 'with grant option' end`;

// A restore that makes a function or a schema again must not leave it with another owner, or open to everyone.
const RESTORED: Kind[] = [
  { label: `format('owner of %s %s', kind, name)`, from: OWNED, create: SET_OWNER, alter: SET_OWNER, afterRows: true },
  {
    label: `format('grant of %s on %s %s to %s', privilege_type, kind, name, ${GRANTEE})`,
    from: `${OWNED}, aclexplode(nullif(coalesce(acl, acldefault(code, owner)), '{}')) where grantee <> owner`,
    create: `format('grant %s on %s %s to %s %s', privilege_type, kind, name, ${GRANTEE}, ${GRANT_OPTION})`,
    drop: `format('revoke %s on %s %s from %s cascade', privilege_type, kind, name, ${GRANTEE})`,
    afterRows: true,
  },
  {
    label: `format('comment on %s %s', type, identity)`,
    from: `pg_description, pg_identify_object(classoid, objoid, objsubid)
      where (objoid >= 16384 or objoid = 2200) and classoid <> 'pg_largeobject'::regclass
        and (schema is null or type = 'extension')
        and (classoid, objoid) not in (select classid, objid from pg_depend where deptype = 'e')`,
    create: `format('comment on %s %s is %L', type, identity, description)`,
    drop: `format('comment on %s %s is null', type, identity)`,
    afterRows: true,
  },
  {
    // Dropping a partitioned table that the test made would take along a partition that it did not.
    label: `format('parent %s of %s', inhparent::regclass, name)`,
    from: 'rel join pg_inherits on inhrelid = rel.oid',
    create: `case when relispartition
      then format('alter table %s attach partition %s %s', inhparent::regclass, name, pg_get_expr(relpartbound, rel.oid))
      else format('alter table %s inherit %s', name, inhparent::regclass) end`,
    drop: `case when relispartition then format('alter table %s detach partition %s', inhparent::regclass, name)
      else format('alter table %s no inherit %s', name, inhparent::regclass) end`,
    afterRows: true,
  },
  {
    label: `format('not-null constraint %I on %s', conname, name)`,
    from: `rel join pg_constraint c on conrelid = rel.oid where contype = 'n' and coninhcount = 0`,
    create: `format('alter table %s add constraint %I %s', name, conname, pg_get_constraintdef(c.oid))`,
    drop: `format('alter table %s drop constraint %I', name, conname)`,
    // A column has only one, and an identity column that is made again names its own.
    identity: [
      `name || ' ' || pg_get_constraintdef(c.oid)`,
      `format('alter table %s rename constraint %I to ', name, conname)`,
      'quote_ident(conname)',
    ],
    afterRows: true,
  },
];

const REPORTED: Kind[] = [
  properties(
    `'the database'`,
    'pg_database d',
    {
      owner: 'datdba::regrole',
      grants: sorted(`coalesce(datacl, acldefault('d', datdba))`),
      'connection limit': 'datconnlimit',
      'template flag': 'datistemplate',
      comment: `shobj_description(d.oid, 'pg_database')`,
      subscriptions: `select string_agg(concat_ws(' ', subname, subenabled, subpublications), ',' order by subname)
      from pg_subscription where subdbid = d.oid`,
    },
    'datname = current_database()',
  ),
  {
    label: `format('setting %s of the database%s', split_part(setting, '=', 1), ' for ' || nullif(setrole, 0)::regrole)`,
    from: `pg_db_role_setting, unnest(setconfig) setting where setdatabase = ${THIS_DATABASE}`,
    definition: 'setting',
  },
  properties('name', 'rel', {
    tablespace: tablespace('reltablespace'),
    'access method': `select amname from pg_am where oid = relam and amname <> 'heap'`,
    'row type': 'nullif(reloftype, 0)::regtype',
    persistence: `case relkind when 'S' then nullif(relpersistence, 'p') end`,
    'replica identity': `case relkind when 'p' then nullif(relreplident, 'd') end`,
    'TOAST settings': `select ${sorted('toast.reloptions')} from pg_class toast where toast.oid = rel.reltoastrelid`,
    'server and options': `select concat(srvname, ftoptions) from pg_foreign_table
      join pg_foreign_server s on s.oid = ftserver where ftrelid = rel.oid`,
    'privileges of the owner': ownersPrivileges(
      'relacl',
      'relowner',
      `(case relkind when 'S' then 's' else 'r' end)::"char"`,
    ),
  }),
  properties(`kind || ' ' || name`, OWNED, { 'privileges of the owner': ownersPrivileges('acl', 'owner', 'code') }),
  properties(
    `format('column %s.%I', name, attname)`,
    `rel join pg_attribute a on attrelid = rel.oid and attnum > 0 and not attisdropped join pg_type t on t.oid = atttypid`,
    {
      storage: 'nullif(attstorage, typstorage)',
      compression: `nullif(to_jsonb(a) ->> 'attcompression', '')`,
      'statistics target': 'nullif(attstattarget, -1)',
      // These are all that ALTER COLUMN SET takes. A server may keep others there, which change by themselves.
      options: sorted(
        `array(select o from unnest(attoptions) o where o ~ '^n_distinct(_inherited)?=') || attfdwoptions`,
      ),
      grants: sorted('attacl'),
      'local definition': 'case when attinhcount > 0 and attislocal then true end',
      default: `select pg_get_expr(adbin, adrelid) from pg_attrdef where relkind = 'v' and adrelid = attrelid and adnum = attnum`,
    },
  ),
  properties(
    `'index ' || indexrelid::regclass`,
    'rel join pg_index on indrelid = rel.oid join pg_class i on i.oid = indexrelid',
    {
      'use as replica identity': 'nullif(indisreplident, false)',
      'use for clustering': 'nullif(indisclustered, false)',
      invalidity: 'nullif(indisvalid, true)',
      tablespace: tablespace('i.reltablespace'),
      settings: sorted('i.reloptions'),
      'statistics targets': `select string_agg(attnum || ' ' || attstattarget, ',' order by attnum) from pg_attribute
      where attrelid = indexrelid and attstattarget >= 0`,
    },
  ),
  properties(`format('constraint %I on %s', conname, name)`, 'rel join pg_constraint on conrelid = rel.oid', {
    'NOT VALID state': 'nullif(convalidated, true)',
  }),
  properties(
    `'type ' || oid::regtype`,
    'pg_type t',
    {
      'constraint names': `select string_agg(conname, ',' order by conname) from pg_constraint where contypid = t.oid`,
      collation: 'nullif(typcollation, 0)::regcollation',
      range: `select concat_ws(' ', rngsubtype::regtype, rngcollation::regcollation, rngcanonical, rngsubdiff)
      from pg_range where rngtypid = t.oid`,
    },
    `typtype in ('d', 'r') and ${inSpace('pg_type', 'typnamespace')}`,
  ),
  properties(
    `'function ' || aggfnoid::regprocedure`,
    'pg_aggregate a',
    { aggregation: fieldsOf('to_jsonb(a)') },
    `aggfnoid::oid >= 16384 and ${notFromExtension('pg_proc', 'aggfnoid::oid')}`,
  ),
  properties(
    `'collation ' || oid::regcollation`,
    'pg_collation c',
    { definition: fieldsOf(`to_jsonb(c) - 'collversion'`) },
    'collnamespace in (select oid from space)',
  ),
  properties(`'extension ' || extname`, 'pg_extension', { schema: 'extnamespace::regnamespace' }),
  properties(`format('statistics %I on %s', stxname, name)`, 'rel join pg_statistic_ext on stxrelid = rel.oid', {
    target: 'nullif(stxstattarget, -1)',
    owner: 'nullif(stxowner, relowner)::regrole',
  }),
  {
    label: `'mappings of text search configuration ' || mapcfg::regconfig`,
    from: `pg_ts_config_map where mapcfg >= 16384 and ${notFromExtension('pg_ts_config', 'mapcfg')} group by mapcfg`,
    definition: `string_agg(maptokentype || ' ' || mapdict::regdictionary, ',' order by maptokentype, mapseqno)`,
  },
  {
    label: `format('%s security label on %s', provider, pg_describe_object(classoid, objoid, objsubid))`,
    from: 'pg_seclabel',
    definition: 'label',
  },
  {
    label: `format('user mapping for %I on server %I', usename, srvname)`,
    from: 'pg_user_mappings',
    // The options hold a password.
    definition: `md5(concat(umoptions))`,
    address: addressIn('pg_user_mappings', 'umid'),
  },
  {
    label: `'large object ' || oid`,
    from: `(${LARGE_OBJECTS}) found`,
    definition: 'contents',
    drop: `format('select lo_unlink(%s)', oid)`,
  },
];

/** An object of any other kind. One that the test made is dropped. */
function otherKind(catalogs: readonly string[]): Kind {
  const select = (catalog: string, where = 'true'): string =>
    `select '${catalog}' as catalog, oid, to_jsonb(x) as fields from ${catalog} x where oid >= 16384 and ${where}`;
  const selects = [
    select('pg_type', `(typtype = 'p' or typtype = 'b' and typarray <> 0)`),
    ...catalogs.map((catalog) => select(catalog)),
  ];
  const dependencies = `from pg_depend d where classid = catalog::regclass and objid = other.oid`;
  return {
    label: `type || ' ' || identity`,
    // A member of an operator family or a part of a type belongs to an extension if its whole does.
    from: `(${selects.join(' union all ')}) other, pg_identify_object(catalog::regclass, oid, 0)
      where not exists (select ${dependencies} and (deptype in ('e', 'i') or catalog in ('pg_amop', 'pg_amproc')
        and (refclassid, refobjid) in (select classid, objid from pg_depend where deptype = 'e')))`,
    order: 'oid',
    definition: `concat(${fieldsOf('fields')}, (select string_agg(needed, ',' order by needed)
      from (select pg_describe_object(refclassid, refobjid, refobjsubid) as needed ${dependencies}) needs))`,
    drop: `case when type !~ ${NO_DROP_STATEMENT} then format('drop %s %s cascade', replace(type, '-', ' '), identity) end`,
    address: `catalog || ' ' || oid`,
  };
}

export function detailKinds(version: number): Kind[] {
  return [...RESTORED, ...REPORTED, otherKind(otherCatalogs(version))].map((kind) => ({ ...kind, since: 2 }));
}
