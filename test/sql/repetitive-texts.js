// Texts that grow with `n`, each made to tempt one part of the reader into rescanning.
const repeated =
  (head, piece, tail = '') =>
  (n) =>
    head + piece.repeat(n) + tail;
const nested = (open, close) => (n) => open.repeat(n) + close.repeat(n);

module.exports = {
  'a long insert': repeated('insert into t (a, b) values ', "(?, 'x'), ", '(1, 2)'),
  'many statements': repeated('', 'select 1;'),
  'many joins': repeated('select * from t', ' join t on a = b'),
  'many assignments and targets': (n) => `update ${'t, '.repeat(n)} t set ${'a = 1, '.repeat(n)}`,
  'many deleted tables': (n) => `delete ${'t, '.repeat(n)} t from ${'t, '.repeat(n)} t`,
  'many CTEs': repeated('with ', 'a as (select * from a), ', 'b as (select 1) select 1'),
  'nested CTEs': nested('with a as (', ') select 1'),
  'unfinished CTEs': repeated('', 'with a as (x) search '),
  'CTEs named with': repeated('with ', 'with as (x), '),
  'nested subqueries': nested('select * from (', ')'),
  'open parentheses': repeated('select * from ', '('),
  'a dotted name': repeated('select * from ', 'a.'),
  'dotted keywords': repeated('create table t ', 'references.'),
  modifiers: repeated('drop table ', 'if not exists '),
  'open routines': repeated('', 'create procedure p() begin if (a) then select 1;'),
  'nested conditions': nested('if (', ')'),
  'open comments': repeated('', '/* '),
  'open dollar quotes': repeated('', '$a$ $b '),
  'doubled quotes': repeated("'", "''\\\\"),
  digits: repeated('', '1.1e'),
};
