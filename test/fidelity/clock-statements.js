// Generates statements that read PostgreSQL's clock, directly and through defaults, in every place that we know of.
const fc = require('fast-check');

const SCHEMA = `
  create domain stamp as timestamptz default now();
  create table plain (n int, note text, at timestamptz);
  create table cards (n int default 7, note text, made timestamptz default current_timestamp,
    "Seen At" timestamp default localtimestamp, due timestamptz default now() + interval '1 day', kept stamp);
  create table keyed (n int primary key default 1, note text, made timestamptz default transaction_timestamp(), touched timestamptz);
  create table audit (note text, made timestamptz default case when random() < 2 then now() end);
  create schema other;
  create table other.cards (n int, note text, made timestamptz default '2001-01-01', "Seen At" timestamp default now());
  create function touch() returns trigger language plpgsql as $$
    begin
      new.touched := current_timestamp; -- now()
      insert into audit (note) values ('now() ' || 10 / (new.n - 3));
      return new;
    end $$;
  create trigger touch before update on keyed for each row execute function touch();
  create function present(at timestamptz default now()) returns timestamptz language sql as 'select greatest(at, now())';
  create procedure remember(at timestamptz) language sql as $$ insert into public.cards (note, due) values ('called', at) $$;
  create function tour() returns setof timestamptz language plpgsql as $$
    declare
      first timestamptz := now();
      second timestamptz default current_timestamp;
      found_row record;
    begin
      if exists (select 1) and current_date is not null then call remember(now()); end if;
      for found_row in select now(), localtimestamp loop return next found_row.now; end loop;
      select into first current_timestamp;
      insert into audit (note) select 'tour' returning made into second;
      execute 'select $1' into first using now();
      return next current_timestamp;
      return query with added as (insert into audit default values returning made) select * from added union all values (first), (second);
    end $$`;
const TABLES = ['plain', 'cards', 'keyed', 'audit', 'other.cards'];

/** A template whose holes are arbitraries. */
const sql = (texts, ...holes) => fc.tuple(...holes).map((values) => String.raw({ raw: texts }, ...values));
const oneOf = (...choices) => fc.oneof(...choices.map((each) => (typeof each === 'string' ? fc.constant(each) : each)));
const optional = (...choices) => oneOf('', ...choices);
const listOf = (item) => fc.array(item, { minLength: 1, maxLength: 3 }).map((items) => items.join(', '));

const gap = oneOf(' ', ' ', '\n', ' /* now() /* default */ 🕰 */ ', ' -- current_timestamp, (\n');
const small = fc.integer({ min: 1, max: 4 });
const instant = oneOf(
  'now()',
  sql`NOW${gap}(${gap})`,
  'pg_catalog.now()',
  '"now"()',
  'CURRENT_TIMESTAMP',
  'transaction_timestamp()',
  'localtimestamp',
  'present()',
);
const reading = oneOf(
  instant,
  instant,
  'current_date',
  'current_time',
  'localtime',
  sql`${oneOf('current_timestamp', 'localtimestamp', 'current_time', 'localtime')}(${small})`,
);
const time = oneOf(
  instant,
  sql`(${instant})`,
  sql`${instant}::timestamp`,
  sql`coalesce(null, ${instant})`,
  sql`case when false then null else ${instant} end`,
  sql`(select ${instant})`,
  sql`(array[${instant}, null])[1]`,
  sql`${instant} at time zone 'utc'`,
);
const text = oneOf(
  "'now()'",
  "'it''s current_timestamp, default'",
  "E'\\' now()'",
  '$$ localtime ) $$',
  '$q$ insert into cards default values $q$',
  "'🕰'",
  '$1',
  '$1',
);
const mistake = oneOf('nowhere', 'now(1)', 'now() + now()', 'current_date(1)', '1 now()', '1 / 0', 'other.now()', ')');
const column = oneOf(
  reading,
  time,
  text,
  sql`${time} as "now()"`,
  sql`${reading} as current_date`,
  sql`${small} ${oneOf('as current_time', 'localtime', 'as from', '"current_timestamp"')}`,
  sql`${instant} is ${optional('not')} distinct from ${instant}`,
  sql`extract(epoch from ${instant}) = extract(epoch from ${instant})`,
  sql`current_timestamp(2) = ${instant}::timestamptz(2) and localtime = ${instant}::time and current_time = now()::timetz`,
);

const select = oneOf(
  sql`select${gap}${listOf(column)}`,
  sql`select ${listOf(column)},${gap}${mistake}`,
  sql`select * from ${reading} ${optional('t', 'as t (x)', 'where true', ', plain order by 2, 3, 4')}`,
  sql`select t.* from (values (1)) v ${oneOf('cross join', ',', ', lateral')} ${reading} t`,
  sql`select t.current_date from (select ${reading} as current_date) t`,
  sql`select distinct on (1) ${reading}`,
  sql`select distinct now(), note from cards order by now(), note`,
  sql`select now() >= made, count(*) from cards group by now() >= made order by 1`,
  sql`select count(*) from cards where made ${oneOf('=', '<', 'is distinct from')} ${time}`,
  sql`values (${time}, ${reading})`,
);

const orDefault = (value) => oneOf(value, value, 'default');
const row = (...values) => fc.tuple(...values).map((items) => `(${items.join(', ')})`);
const query = oneOf(
  sql`select ${optional('distinct', 'all', 'distinct on (1)')} ${small}, ${text}`,
  sql`select '2', ${text}${gap}${optional('where now() is not null', 'order by 1 limit 1', 'from generate_series(1, 2)')}`,
  sql`(select ${small}, ${text}) ${optional('limit 1')}`,
  sql`select 1, ${text} union ${optional('all')} ${oneOf("select 2, 'b'", "(values (2, 'b'))")}`,
  sql`with w (a) as (select ${small}) ${oneOf("select a, 'w' as order from w", "(select *, 'w' from w)")}`,
  sql`with w as (select 1 as a, 'w' as b) ${oneOf('table w', 'select * from w', 'select w.* from w for update')}`,
  sql`select mode() within group (order by g), (1 is distinct from 2)::text from generate_series(1, 2) g`,
  sql`select ${small}, ${mistake}`,
);
const source = oneOf(sql`values${gap}${listOf(row(orDefault(small), text))}`, query);
const table = oneOf('cards', 'public.cards', '"cards" as c', 'other.cards', 'plain');
const returning = optional('returning *', sql`returning ${listOf(column)}`);
const assignment = oneOf(
  sql`made =${gap}${orDefault(time)}`,
  sql`note = ${orDefault(text)}, made=default`,
  sql`(note, made) = ${optional('row')}(${text}, ${orDefault(time)})`,
);
const insert = oneOf(
  sql`insert into ${table}${gap}${optional('(n, note)')} ${optional('overriding system value')} ${source}`,
  sql`insert into ${table} (n, note) ${source}`,
  sql`insert into ${table} default values`,
  sql`insert into cards ${optional('(n, note, made, "Seen At")')} values ${listOf(row(small, text, orDefault(time), orDefault(time)))}`,
  sql`insert into cards (kept, due, note) values (default, ${orDefault(time)}, ${oneOf(text, "'a', 'too many'")})`,
  sql`insert into cards select * from cards order by 1, 2, 3, 4, 5, 6 limit 1`,
  sql`insert into keyed (n, note) ${source} on conflict (n) do ${oneOf('nothing', sql`update set ${assignment}`, 'update set made = excluded.made')}`,
);
const update = sql`update ${oneOf('cards', 'only cards c', 'other.cards', 'keyed', 'keyed')} set ${assignment} where n <= ${small}`;
const other = oneOf(
  sql`with made as (${insert} returning note) insert into audit (note) select note from made returning *`,
  sql`call remember(${instant})`,
  'select tour()',
  sql`do $body$ begin insert into cards (note, due) values ('now()', ${time}); perform ${oneOf(reading, 'now(), nowhere')}; end $body$`,
  sql`do 'begin insert into audit values (''now()''); end'`,
  sql`merge into keyed using (select ${small} as k) s on n = k when matched then update set ${assignment}
    when not matched then insert ${oneOf('(n) values (k)', "values (k, 'm', default)", 'default values')}`,
  sql`insert into audit (note) values ('first');${gap}select ${oneOf(reading, mistake)}`,
);

const statement = sql`${optional(gap)}${oneOf(select, sql`${insert} ${returning}`, sql`${insert} ${returning}`, sql`${update} ${returning}`, other)}${optional(gap, ';')}`;

/** Each step is a few statements, in one transaction or each by itself. */
const program = fc.array(
  fc.record({ isTransaction: fc.boolean(), statements: fc.array(statement, { minLength: 1, maxLength: 3 }) }),
  { minLength: 2, maxLength: 4 },
);

module.exports = { SCHEMA, TABLES, program };
