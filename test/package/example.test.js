const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { URL_VARIABLES, describeOn } = require('../support/databases');
const { SHOP, expectMochaToPass } = require('./run');

describe('the example shop', function () {
  this.timeout(90_000);

  it('passes its tests on SQLite, with no server', () => expectMochaToPass(SHOP, { SHOP_DATABASE_URL: '' }));

  it('knows nothing of this library outside its test folder', () => {
    const application = fs
      .readdirSync(SHOP, { recursive: true })
      .filter((file) => file.endsWith('.js') && !file.startsWith(`test${path.sep}`));
    expect(application).to.include('knexfile.js');
    expect(application.filter((file) => /sandbox/i.test(fs.readFileSync(path.join(SHOP, file), 'utf8')))).to.eql([]);
  });

  describeOn(['pg', 'mysql2'], 'on a server', (on) => {
    it('passes its tests, and leaves no row behind', async () => {
      const url = new URL(process.env[URL_VARIABLES[on.engine]]);
      url.pathname = on.name;
      await expectMochaToPass(SHOP, { SHOP_DATABASE_URL: url.href });
      for (const table of ['customers', 'products', 'orders', 'order_items']) {
        expect(await on.db(table), table).to.eql([]);
      }
    });
  });
});
