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

/** The server is told of the last frame, so that it can wait for a newer one. */
let last = { moves: -1, made: 0 };
/** The time of the last order on the server's clock, by which it refuses those that come late. */
let givenAt = 0;
/** Milliseconds after which a stop or a hold that has no answer is sent again. */
const REPEATS = [300, 1000];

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
  givenAt = Math.max(last.made, givenAt + 1e-6);
  const path = `order?seen=${givenAt}`;
  let isOver = false;
  /** @type {(delay: number) => Promise<Answer>} */
  const post = async (delay) => {
    if (delay) await new Promise((resolve) => setTimeout(resolve, delay));
    if (isOver) throw new Error("answered already");
    const options = { method: "POST", body: JSON.stringify(order) };
    try {
      return await (await request(path, 4 - delay / 1000, options)).json();
    } catch (error) {
      if (error instanceof Refusal) return { success: false, message: error.message };
      throw error;
    }
  };
  const delays = ["stop", "hold"].includes(order.action) ? [0, ...REPEATS] : [0];
  try {
    return await Promise.any(delays.map(post));
  } catch {
    return { success: false, message: "the console did not answer" };
  } finally {
    isOver = true;
  }
}
