const { expect } = require('chai');
const { PAGES, SOURCES, proseOf, read } = require('./pages');

// KNEX_SANDBOX_MODE is an environment variable.
const codesIn = (text) => [...new Set(text.match(/\bKNEX_SANDBOX_(?!MODE\b)[A-Z\d_]+/g))].sort();

describe('docs: error codes', () => {
  const raised = codesIn(SOURCES.map(read).join('\n'));

  it('each has an entry in docs/troubleshooting.md', () => {
    const entries = proseOf('docs/troubleshooting.md')
      .split(/^(?=#+ )/m)
      .filter((section) => section.startsWith('### '));
    const explained = codesIn(entries.join('\n'));
    expect(raised).not.to.be.empty;
    expect(raised.filter((code) => !explained.includes(code))).to.eql([]);
  });

  it('no page names one that the library lacks', () => {
    const named = PAGES.flatMap((page) => codesIn(read(page)).map((code) => ({ page, code })));
    expect(named.filter(({ code }) => !raised.includes(code))).to.eql([]);
  });
});
