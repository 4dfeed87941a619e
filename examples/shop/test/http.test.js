const { once } = require('node:events');
const { expect } = require('chai');
const { app } = require('../src/app');
const { factory, stockOf } = require('./helpers');

// The server starts before the tests do. Its queries still see each test's rows, and are rolled back with them.
describe('/customers/:id/orders', () => {
  let server, customer, tea;

  const url = () => `http://127.0.0.1:${server.address().port}/customers/${customer.id}/orders`;
  const post = (body) =>
    fetch(url(), { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });

  before(async () => {
    server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
  });

  after(() => server.close());

  beforeEach(async () => {
    customer = await factory.create('customers');
    tea = await factory.create('products', { sku: 'TEA', price_cents: 450, stock: 10 });
  });

  it('takes an order, and lists it', async () => {
    const basket = [{ sku: 'TEA', quantity: 2 }];

    const response = await post({ basket });

    expect(response.status).to.equal(201);
    const { id } = await response.json();
    expect(await (await fetch(url())).json()).to.eql([{ id, totalCents: 900, items: basket }]);
    expect(await stockOf(tea)).to.equal(8);
  });

  it('answers 409 when the stock is short', async () => {
    const response = await post({ basket: [{ sku: 'TEA', quantity: 11 }] });

    expect(response.status).to.equal(409);
    expect(await response.json()).to.eql({ error: 'Not enough TEA in stock' });
  });
});
