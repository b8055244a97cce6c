/** Sharing the event loop, and the window of requests to one node. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Scope, ScopeClosed, WorkQueue } from '../../core/index.ts';
import { Windows } from '../../core/net/messages/windows.ts';
import { rejection } from '../support/net.js';

/** A clock on which each step takes a millisecond, with a log of steps and pauses. */
function queueWithLog(share) {
  const [log, timers] = [[], []];
  let time = 0;
  const clock = {
    now: () => time,
    setTimer(delayMs, callback) {
      timers.push({ delayMs, callback });
      return () => {};
    },
  };
  const scope = new Scope(clock, assert.unreachable);
  function* steps(name, count) {
    for (let i = 1; i <= count; i++) {
      log.push(name);
      time++;
      if (i < count) yield;
    }
    return name;
  }
  const runTimers = () => {
    for (const { delayMs, callback } of timers) {
      log.push(' ');
      time += delayMs;
      callback();
    }
    return log.join('');
  };
  return { scope, steps, runTimers, now: clock.now, queue: new WorkQueue(scope, clock, share) };
}

test('long work is cut into slices, and takes only its share of the time', async () => {
  const { queue, scope, steps, runTimers, now } = queueWithLog(0.25);
  const result = queue.runSteps(scope, 'a', steps('a', 90));
  assert.match(runTimers(), /^(a{1,3} )+a{1,3}$/);
  assert.ok(now() > 340 && now() <= 360, String(now()));
  assert.is(await result, 'a');
});

test("a party's backlog does not delay another party", () => {
  const { queue, scope, steps, runTimers } = queueWithLog(0.5);
  for (let i = 0; i < 3; i++) void queue.runSteps(scope, 'a', steps('a', 4));
  void queue.runSteps(scope, 'b', steps('b', 2));
  assert.equal([queue.backlogOf('a'), queue.size], [3, 4]);
  assert.is(runTimers().replaceAll(' ', ''), 'aaaababaaaaaaa');
});

test('a job that is cancelled or throws ends alone', async () => {
  const { queue, scope, steps, runTimers } = queueWithLog(0.5);
  const brief = scope.child();
  const cancelled = rejection(queue.runSteps(brief, 'a', steps('x', 100)));
  const failed = rejection(queue.run(scope, 'a', () => JSON.parse('[')));
  void queue.runSteps(scope, 'a', steps('y', 1));
  brief.close();
  assert.is(runTimers(), 'xxx y');
  assert.instance(await cancelled, ScopeClosed);
  assert.instance(await failed, SyntaxError);
});

test("one plugin's unanswered requests leave room for another's", () => {
  const { scope } = queueWithLog(1);
  const [windows, started] = [new Windows(), []];
  const enter = (topic) => {
    const request = scope.child();
    windows.enter(request, { address: 'fc00::1', topic, length: 16_000 }, () =>
      started.push(topic),
    );
    return request;
  };
  const [first] = Array.from({ length: 20 }, (_, i) => enter(`x.chat.t${i}`));
  enter('dht.find');
  first.close();
  assert.equal(started, ['x.chat.t0', 'x.chat.t1', 'x.chat.t2', 'dht.find', 'x.chat.t3']);
});

test.run();
