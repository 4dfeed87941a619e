const { db } = require('./db');
const { customerRepository } = require('./repositories/customers');
const { orderRepository } = require('./repositories/orders');
const { productRepository } = require('./repositories/products');

const MAX_ATTEMPTS = 3;
const DEADLOCK_CODES = new Set(['40P01', 'ER_LOCK_DEADLOCK', 'SQLITE_BUSY']);

const repositoriesOn = (trx) => ({
  customers: customerRepository(trx),
  orders: orderRepository(trx),
  products: productRepository(trx),
});

/** Hands `work` repositories whose writes commit together or not at all. After a deadlock it starts again. */
exports.unitOfWork = async (work) => {
  for (let attempt = 1; ; attempt++) {
    try {
      return await db.transaction((trx) => work(repositoriesOn(trx)));
    } catch (error) {
      if (!DEADLOCK_CODES.has(error.code) || attempt === MAX_ATTEMPTS) throw error;
    }
  }
};
