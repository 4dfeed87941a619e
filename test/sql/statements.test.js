const { expect } = require('chai');
const { readSql } = require('../../dist/sql/read-sql');
const { shapeOf } = require('../../dist/sql/shape');

const WHOLE = {
  postgres: [
    "select ';', \"a;b\", $x$ $$; $x$, E'\\';' /* /* ; */ ; */",
    "select 'a\\'",
    'create rule r as on insert to t do (select 1; select 2)',
    'create function f() returns int begin atomic select case when a then 1 end; select 2; end',
    'create procedure p() begin atomic end',
    'create or replace function f() returns loop as $$ begin select 1; end $$ language plpgsql',
    'create trigger g after update of begin on t for each row execute function f()',
    'begin',
  ],
  mysql: [
    "select '\\';', \";\", `;` # ;\n -- ;\n + 1",
    'select 1--1',
    'create definer = `root`@`%` procedure p() begin if a then select 1; end if; begin select 2; end; commit; end',
    'create procedure p() main: begin l: loop leave l; end loop l; repeat do 1; until a end repeat; end main',
    'create procedure p() begin declare exit handler for sqlexception begin end; select begin, end from t; end',
    'create procedure if not exists p() while a do set @end = if(a, b, c); end while',
    'create trigger g before insert on t for each row if (a) then set new.begin = case when b then 1 end; end if',
    'create trigger g before insert on t for each row set new.a = if(a, repeat(b, 2), c), new.b = case when a then 1 end',
    'create event e on schedule every 1 day do begin delete from t; delete from s; end',
    'drop procedure if exists p',
    'begin not atomic select 1; commit; end',
    'if exists (select 1) then if b then commit; end if; else begin select 1; end; end if',
    'case a when 1 then select 1; else select 2; end case',
    'for i in 1..3 do select i; end for',
  ],
  sqlite: [
    'select [a;b], `;` /* /* */',
    'create temp trigger if not exists g after insert on t when new.begin begin update t set end = case when a then 1 end; select 2; end',
    'create table trigger (begin int)',
  ],
};

describe('splitting a text into statements', () => {
  for (const [engine, texts] of Object.entries(WHOLE)) {
    for (const sql of texts) {
      it(`${engine}: ${JSON.stringify(sql)}`, () => {
        const statements = readSql(`;select 0; ${sql};; commit;`, engine);
        expect(statements).to.have.length(3);
        expect(sql.startsWith(statements[1].text)).to.equal(true);
        expect(statements[2].text).to.equal('commit');
      });
    }
  }

  it('finds no statement among spaces and comments', () => {
    expect(readSql(' -- a\n /* b */ ;', 'postgres')).to.eql([]);
  });
});

describe('the verb of a statement', () => {
  const VERBS = {
    select: ['/* delete */ SELECT 1', '((select 1)) union select 2', 'values (1)', 'with update as (select 1) table t'],
    insert: ['replace into t values (1)', 'with a as (select 1), delete as (select 2) insert into t table a'],
    update: ['with recursive a (x) as (select 1) update t set x = 1', 'merge into t using s on true'],
    delete: ['delete from t', 'truncate t'],
    schema: ['create table t (a int)', 'comment on table t is null'],
    transaction: ['BEGIN;', 'start transaction read only', 'rollback to savepoint a', 'set transaction read only'],
    other: ['set a = 1', 'explain select 1', 'call p()', 'begin not atomic end', '"select"'],
  };
  for (const [verb, texts] of Object.entries(VERBS)) {
    for (const sql of texts) it(`${verb}: ${sql}`, () => expect(readSql(sql, 'postgres')[0].verb).to.equal(verb));
  }
});

describe('the shape of a statement', () => {
  const shape = (condition) => shapeOf(`select * from t where ${condition}`, 'postgres');

  it('ignores values, comments and the length of lists', () => {
    for (const value of ['1', '-2.5', "'x'", 'true', '/* a */ $2'])
      expect(shape(`a = ${value}`)).to.equal(shape('a = $1'));
    expect(shape('a in (1, -2, 3)')).to.equal(shape('a in ($1)'));
    expect(shape('(a, b) in ((1, 2), (3, 4), (5, 6))')).to.equal(shape('(a, b) in ((1, 2))'));
  });

  it('tells columns and operators apart', () => {
    expect(new Set(['a1 = 1', 'a2 = 1', 'a1 > 1', '"A1" = 1'].map(shape)).size).to.equal(4);
  });
});
