const { expect } = require('chai');
const { PAGES, SOURCES, partsOf, proseOf, read } = require('./pages');

// KNEX_SANDBOX_MODE is an environment variable.
const codesIn = (text) => [...new Set(text.match(/\bKNEX_SANDBOX_(?!MODE\b)[A-Z\d_]+/g))].sort();

describe('docs: error codes', () => {
  const source = SOURCES.map(read).join('\n');
  const raised = codesIn(source);
  const troubleshooting = proseOf('docs/troubleshooting.md');

  it('each has an entry in docs/troubleshooting.md', () => {
    const explained = codesIn(troubleshooting.match(/^### .+/gm).join('\n'));
    expect(raised).not.to.be.empty;
    expect(raised.filter((code) => !explained.includes(code))).to.eql([]);
  });

  it('each message that docs/troubleshooting.md quotes is one that the library has', () => {
    // A long message is written as a sum of strings.
    const messages = source.replace(/['"`] \+\s+['"`]/g, '');
    const quoted = troubleshooting.match(/(?<=^> ).+/gm).flatMap(partsOf);
    expect(quoted.filter((part) => !messages.includes(part))).to.eql([]);
  });

  it('no page names one that the library lacks', () => {
    const named = PAGES.flatMap((page) => codesIn(read(page)).map((code) => ({ page, code })));
    expect(named.filter(({ code }) => !raised.includes(code))).to.eql([]);
  });
});
