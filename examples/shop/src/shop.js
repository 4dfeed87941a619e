const { randomUUID } = require('node:crypto');
const { InvalidOrder, NotFound, OutOfStock } = require('./errors');
const { unitOfWork } = require('./unit-of-work');

const isLine = (line) => typeof line?.sku === 'string' && Number.isInteger(line.quantity) && line.quantity > 0;

async function checkCustomer(customers, id) {
  if (!Number.isInteger(id) || !(await customers.find(id))) throw new NotFound('There is no such customer');
}

/** Takes the basket's products from stock and stores the order, or does neither. */
exports.placeOrder = async (customerId, basket) => {
  if (!Array.isArray(basket) || basket.length === 0 || !basket.every(isLine)) {
    throw new InvalidOrder('A basket needs at least one line, each with a sku and a quantity');
  }

  return unitOfWork(async ({ customers, orders, products }) => {
    await checkCustomer(customers, customerId);
    const catalog = await products.bySku(basket.map((line) => line.sku));

    const items = [];
    for (const { sku, quantity } of basket) {
      const product = catalog.get(sku);
      if (!product) throw new NotFound(`There is no product ${sku}`);
      if (!(await products.takeFromStock(product.id, quantity))) throw new OutOfStock(`Not enough ${sku} in stock`);
      items.push({ product_id: product.id, quantity, price_cents: product.price_cents });
    }

    const id = randomUUID();
    const totalCents = items.reduce((sum, item) => sum + item.quantity * item.price_cents, 0);
    await orders.add({ id, customer_id: customerId, total_cents: totalCents }, items);
    return { id, totalCents };
  });
};

exports.orderHistory = (customerId) =>
  unitOfWork(async ({ customers, orders }) => {
    await checkCustomer(customers, customerId);
    return orders.of(customerId);
  });
