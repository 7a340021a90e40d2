// Requests to the console's server. Paths are relative, so each carries the page's token.

/**
 * @param {string} path
 * @param {number} seconds How long to wait.
 * @param {RequestInit} options
 */
async function request(path, seconds, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(1000 * seconds) });
  if (!response.ok) throw new Refusal(await response.text());
  return response;
}

/** The server answered, and this is its reason. */
export class Refusal extends Error {}

/** The server is told of the last frame: to wait for a newer one, and to refuse late orders. */
let last = { moves: -1, made: 0 };

export async function getFrame() {
  /** @type {Frame} */
  const frame = await (await request(`frame?after=${last.moves}`, 3)).json();
  last = frame;
  return frame;
}

/** @returns {Promise<Plan>} */
export async function getPlan() {
  return (await request("plan", 10)).json();
}

/** @param {string} path */
export async function getPicture(path) {
  return createImageBitmap(await (await request(path, 30)).blob());
}

/**
 * @param {Order} order
 * @returns {Promise<Answer>} It never fails: a lost request is an answer too.
 */
export async function send(order) {
  try {
    const options = { method: "POST", body: JSON.stringify(order) };
    return await (await request(`order?seen=${last.made}`, 4, options)).json();
  } catch (error) {
    const message = error instanceof Refusal ? error.message : "the console did not answer";
    return { success: false, message };
  }
}
