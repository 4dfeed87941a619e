const { expect } = require('chai');
const fc = require('fast-check');
const { containsSql } = require('../../dist/sql/compare');
const { readSql } = require('../../dist/sql/read-sql');
const { shapeOf } = require('../../dist/sql/shape');
const { splitStatements } = require('../../dist/sql/split');
const { SYNTAX } = require('../../dist/sql/syntax');
const { tablesOf } = require('../../dist/sql/tables');
const { tokenize } = require('../../dist/sql/tokenize');
const { verbOf } = require('../../dist/sql/verb');
const REPETITIVE_TEXTS = require('./repetitive-texts');

const PIECES =
  `select insert update delete replace merge from join using into set with recursive as table create alter drop
  trigger procedure index on begin end if case for in commit rename to references explain copy pragma show comment only
  search cycle a b 1 ( ) ( ) [ ] , , . ; : @ ? $1 ' " \` \\ $$ $q$ -- # /* */ /*! e'`.split(/\s+/);
const soup = fc
  .array(fc.tuple(fc.constantFrom(...PIECES), fc.constantFrom(' ', ' ', ' ', '', '\n')), { maxLength: 30, size: 'max' })
  .map((pieces) => pieces.flat().join(''));
const anyText = fc.oneof(soup, soup, fc.string({ unit: 'binary' }));
const check = (...property) =>
  fc.assert(fc.property(...property), { seed: 4, numRuns: Number(process.env.RUNS ?? 1500) });

const quoted = (quote) => (text) => quote + text.replaceAll(quote, quote + quote) + quote;
const escaped = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;
const lineComment = (opener) => (text) => `1 ${opener} ${text.replace(/[\r\n]/g, ' ')}\n`;
const blockComment = (text) => `1 /* ${text.replaceAll('*', '* ').replaceAll('/', '/ ')} */`;
const HIDING_PLACES = {
  postgres: [
    quoted("'"),
    quoted('"'),
    (text) => `E${escaped(text)}`,
    (text) => `$_tag_$${text} $_tag_$`,
    lineComment('--'),
    blockComment,
  ],
  mysql: [
    escaped,
    quoted('`'),
    (text) => quoted('"')(text.replaceAll('\\', '\\\\')),
    lineComment('--'),
    lineComment('#'),
    blockComment,
  ],
  sqlite: [
    quoted("'"),
    quoted('"'),
    quoted('`'),
    (text) => `[${text.replaceAll(']', '')}]`,
    lineComment('--'),
    blockComment,
  ],
};

/** How often the reader looks at a character or a token. A method of a string counts the characters that it covers. */
function stepsToRead(sql, syntax) {
  let steps = 0;
  const text = new Proxy(new String(sql), {
    get(_, key) {
      steps++;
      if (typeof sql[key] !== 'function') return sql[key];
      return (...parts) => {
        const answer = sql[key](...parts);
        if (key === 'slice') steps += answer.length;
        if (key === 'indexOf') steps += (answer < 0 ? sql.length : answer) - parts[1];
        return answer;
      };
    },
  });
  const watched = (tokens) => new Proxy(tokens, { get: (_, key) => (steps++, tokens[key]) });
  for (const tokens of splitStatements(watched(tokenize(text, syntax)), syntax)) {
    verbOf(watched(tokens));
    tablesOf(watched(tokens), { sql, syntax });
  }
  return steps;
}

for (const [engine, syntax] of Object.entries(SYNTAX)) {
  describe(`the SQL reader (${engine})`, () => {
    it('reads any text, into tokens that are in order and in bounds', () => {
      check(anyText, (sql) => {
        let end = 0;
        for (const { tokens, tables, written } of readSql(sql, engine)) {
          expect(tables).to.include.members(written);
          for (const token of tokens) {
            expect(end <= token.start && token.start < token.end && token.end <= sql.length).to.equal(true);
            end = token.end;
          }
        }
        expect(shapeOf(sql, engine)).to.be.a('string');
      });
    });

    it('takes keywords in strings, comments, quoted names and dollar quotes for text', () => {
      check(anyText, fc.constantFrom(...HIDING_PLACES[engine]), (text, hide) => {
        const statements = readSql(`select ${hide(text)} from t; delete from s`, engine);
        expect(statements.map(({ verb, tables, written }) => [verb, tables, written])).to.eql([
          ['select', ['t'], []],
          ['delete', ['s'], ['s']],
        ]);
      });
    });

    it('finds a run of tokens again in upper case and with other spacing', () => {
      const token = fc.constantFrom('select', 'a', 'b', '(', ',', '=', '?', "'a'", "'a , b'");
      check(fc.array(token, { minLength: 1 }), fc.nat(), fc.nat(), (tokens, first, length) => {
        const run = tokens.slice(first % tokens.length).slice(0, 1 + (length % 4));
        const fragment = run.map((piece) => (piece.startsWith("'") ? piece : piece.toUpperCase())).join('\n');
        expect(containsSql(tokens.join(' '), engine, fragment)).to.equal(true);
      });
    });

    for (const [name, textOf] of Object.entries(REPETITIVE_TEXTS)) {
      it(`takes steps in proportion to the input: ${name}`, () => {
        expect(stepsToRead(textOf(400), syntax) / stepsToRead(textOf(100), syntax)).to.be.within(3, 4.4);
      });
    }
  });
}
