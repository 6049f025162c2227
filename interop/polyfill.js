// The reference needs this, and Node has it only from version 22.
Promise.withResolvers ??= /** @template T */ () => {
  const settle = /** @type {Omit<PromiseWithResolvers<T>, "promise">} */ ({});
  /** @type {Promise<T>} */
  const promise = new Promise((resolve, reject) => Object.assign(settle, { resolve, reject }));
  return { promise, ...settle };
};
