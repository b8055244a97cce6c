import { MAX_COST } from './voucher.ts';

/** What one more hop is worth, in milliseconds of round trip. */
const HOP_COST = 20;
/** TCP suffers far more from loss than from distance: 5% of round trips lost doubles the cost. */
const LOSS_WEIGHT = 20;
/** Hysteresis: loss counts once above `noticed`, until it falls below `negligible`. */
const LOSS = { negligible: 0.02, noticed: 0.07, ratio: 2 };
const DELAY_RATIO = 1.2;

/** A link's cost. It follows the measurements in steps, since every change must be announced. */
export class LinkCost {
  private delay = Infinity;
  private loss = 0;

  update(rttMs: number, loss: number): number {
    const delay = HOP_COST + rttMs;
    if (differs(delay, this.delay, DELAY_RATIO)) this.delay = delay;

    if (loss < LOSS.negligible) this.loss = 0;
    else if (loss > LOSS.noticed && differs(loss, this.loss, LOSS.ratio)) this.loss = loss;
    return Math.min(MAX_COST, Math.round(this.delay * (1 + LOSS_WEIGHT * this.loss)));
  }
}

function differs(a: number, b: number, ratio: number): boolean {
  return a > b * ratio || b > a * ratio;
}
