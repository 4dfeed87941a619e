const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { PAGES, ROOT, proseOf } = require('./pages');

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const seen = new Map();
  return [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) => {
    const slug = heading
      .trim()
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const repeats = seen.get(slug) ?? 0;
    seen.set(slug, repeats + 1);
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}

function relativeLinksOf(page) {
  const prose = proseOf(page).replace(/(`+).+?\1/g, 'code');
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]^]+\]: +(\S+)/gm)]
    .map(([, inline, defined]) => inline ?? defined)
    .filter((link) => !/^[a-z]+:/.test(link));
}

function follow(page, link) {
  const [name, anchor] = link.split('#').map(decodeURIComponent);
  return { file: name ? path.posix.join(path.posix.dirname(page), name) : page, anchor };
}

function resolves({ file, anchor }) {
  if (!fs.existsSync(path.join(ROOT, file))) return false;
  return !anchor || !file.endsWith('.md') || anchorsOf(file).includes(anchor);
}

describe('docs: links', () => {
  for (const page of PAGES) {
    it(`${page} has none that is broken`, () => {
      expect(relativeLinksOf(page).filter((link) => !resolves(follow(page, link)))).to.eql([]);
    });
  }

  it('the README leads to every page of the docs', () => {
    const linked = relativeLinksOf('README.md').map((link) => follow('README.md', link).file);
    expect(PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page))).to.eql([]);
  });
});
