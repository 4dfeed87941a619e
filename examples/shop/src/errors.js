/** A refusal that the customer should hear about. */
class ShopError extends Error {}

class InvalidOrder extends ShopError {
  status = 400;
}

class NotFound extends ShopError {
  status = 404;
}

class OutOfStock extends ShopError {
  status = 409;
}

module.exports = { InvalidOrder, NotFound, OutOfStock, ShopError };
