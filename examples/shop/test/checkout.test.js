const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { db } = require('../src/db');
const { OutOfStock } = require('../src/errors');
const { placeOrder } = require('../src/shop');
const { factory, rejectionOf, stockOf } = require('./helpers');

describe('placing an order', () => {
  let customer, tea, pot;

  // The skus are unique, and each test inserts them again.
  beforeEach(async () => {
    customer = await factory.create('customers');
    tea = await factory.create('products', { sku: 'TEA', price_cents: 450, stock: 10 });
    pot = await factory.create('products', { sku: 'POT', price_cents: 2400, stock: 1 });
  });

  it('stores the order and takes its products from stock', async () => {
    const order = await placeOrder(customer.id, [
      { sku: 'TEA', quantity: 2 },
      { sku: 'POT', quantity: 1 },
    ]);

    expect(await db('orders').select('id', 'total_cents')).to.eql([{ id: order.id, total_cents: 3300 }]);
    expect(await stockOf(tea)).to.equal(8);
    expect(await stockOf(pot)).to.equal(0);
  });

  it('finds no trace of the order that the last test committed', async () => {
    expect(await db('orders')).to.be.empty;
  });

  it('puts the tea back when there are too few pots', async () => {
    const error = await rejectionOf(
      placeOrder(customer.id, [
        { sku: 'TEA', quantity: 2 },
        { sku: 'POT', quantity: 2 },
      ]),
    );

    // The shop's own rollback undid its own writes, and left the rows from `beforeEach`.
    expect(error).to.be.instanceOf(OutOfStock);
    expect(await stockOf(tea)).to.equal(10);
    expect(await db('orders')).to.be.empty;
  });

  it('sells the last pot to only one of two buyers', async () => {
    const buyPot = () => placeOrder(customer.id, [{ sku: 'POT', quantity: 1 }]);

    const outcomes = await Promise.allSettled([buyPot(), buyPot()]);

    expect(outcomes.map((outcome) => outcome.status)).to.have.members(['fulfilled', 'rejected']);
    expect(await db('orders')).to.have.length(1);
  });

  it('can be tried out inside withRollback', async () => {
    const order = await withRollback(() => placeOrder(customer.id, [{ sku: 'POT', quantity: 1 }]));

    expect(order.totalCents).to.equal(2400);
    expect(await stockOf(pot)).to.equal(1);
    expect(await db('orders')).to.be.empty;
  });
});
