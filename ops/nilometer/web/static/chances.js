// The chance of more than a value, from stored quantiles: the same sums as in `chances.py`.

/** The standard normal distribution function, by the series of Marsaglia (2004). */
function normalBelow(z) {
  let [sum, term] = [0, z];
  for (let n = 3; sum + term !== sum; n += 2) [sum, term] = [sum + term, (term * z * z) / n];
  return 0.5 + (sum * Math.exp((-z * z) / 2)) / Math.sqrt(2 * Math.PI);
}

/** The least and the most that P(X > value) can be. They are equal between the outermost quantiles. */
function chanceAbove({ probabilities, normalScores }, quantiles, value) {
  if (!quantiles.every(Number.isFinite) || Number.isNaN(value)) return [NaN, NaN];
  const knots = [...quantiles].sort((a, b) => a - b);
  if (value < knots[0]) return [1 - probabilities[0], 1];
  if (value >= knots.at(-1)) return [0, 1 - probabilities.at(-1)];
  const scores = normalScores.map((z) => Math.min(Math.max(z, -6), 6));
  const along = (n) => scores[n] + ((value - knots[n]) / (knots[n + 1] - knots[n])) * (scores[n + 1] - scores[n]);
  const piece = knots.findLastIndex((knot) => knot <= value);
  let z = along(piece);
  // A point mass at the bottom, such as no rain, ends where the next piece, carried backwards, says.
  if (piece > 0 && knots[piece] === knots[0]) {
    const next = piece + 1;
    if (next === knots.length - 1) return [normalBelow(-z), normalBelow(-z)];
    if (knots[next + 1] > knots[next]) z = Math.max(z, along(next));
  }
  return [normalBelow(-z), normalBelow(-z)];
}
