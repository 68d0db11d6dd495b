package console_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// patience is how long anything may take on a loaded machine. Only a failing test waits it out.
const patience = 60 * time.Second

// startBrowser runs a headless Chromium that can reach loopback only, until the test ends.
// With -short it skips the test.
func startBrowser(t *testing.T) context.Context {
	if testing.Short() {
		t.Skip("-short leaves out the tests that need a browser")
	}
	path, err := exec.LookPath("chromium")
	if err != nil {
		require.Empty(t, os.Getenv("CI"), "CI must have chromium on PATH")
		t.Skip("install chromium to test the console in a browser")
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.StartTimeout(patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	t.Cleanup(stop)
	browser, _ := chromedp.NewContext(allocator)
	require.NoError(t, chromedp.Do(browser))
	t.Cleanup(func() {
		closing, cancel := context.WithTimeout(browser, patience)
		defer cancel()
		require.NoError(t, chromedp.Cancel(closing))
	})
	return browser
}

// tab is a browser tab with storage of its own. Whatever it logs as an error fails
// the test, a violation of the Content-Security-Policy included, unless it is expected.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu               sync.Mutex
	logged, expected []string
}

func newTab(browser context.Context, t *testing.T) *tab {
	ctx, closeTab := chromedp.NewContext(browser)
	b := &tab{t: t, ctx: ctx}
	messages := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for message, err := range messages {
			if err == nil && (message.Type == chromedp.ConsoleError || message.IsException()) {
				b.mu.Lock()
				b.logged = append(b.logged, message.Text+" at "+message.URL)
				b.mu.Unlock()
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		reading.Wait()
		require.Empty(t, slices.DeleteFunc(b.logged, func(text string) bool {
			return slices.ContainsFunc(b.expected, func(part string) bool { return strings.Contains(text, part) })
		}), "the browser logged errors")
	})
	return b
}

// expectStatus lets the hub answer with an error status, which a browser always logs.
func (b *tab) expectStatus(status int) {
	b.expected = append(b.expected, "responded with a status of "+strconv.Itoa(status))
}

// awaitError waits until the browser has logged an error with the text, and lets it pass.
func (b *tab) awaitError(text string) {
	b.t.Helper()
	b.expected = append(b.expected, text)
	hubtest.Eventually(b.t, "the browser logs "+text, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return strings.Contains(strings.Join(b.logged, "\n"), text)
	})
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	require.NoError(b.t, err)
	return result
}

// eval returns the value of a JavaScript expression, as text.
func (b *tab) eval(format string, args ...any) string {
	b.t.Helper()
	return run(b, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
}

// until waits for a JavaScript expression to be truthy.
func (b *tab) until(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(patience); b.eval("Boolean(%s)", condition) != "true"; time.Sleep(15 * time.Millisecond) {
		if time.Now().After(deadline) {
			require.FailNow(b.t, "gave up waiting for "+condition, "the page has:\n%.3000s", b.eval("document.body.innerText"))
		}
	}
}

// find is JavaScript for the first element that matches a selector and holds a text.
func find(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q))", selector, text)
}

func (b *tab) see(selector, text string) {
	b.t.Helper()
	b.until("%s?.checkVisibility()", find(selector, text))
}

// idle is JavaScript for whether nothing is being loaded or sent, so that nothing is about to move.
const idle = `!document.querySelector("[aria-busy]")`

func (b *tab) settle() {
	b.t.Helper()
	b.until(idle)
}

// click uses the mouse, so it fails on what is covered or out of reach.
func (b *tab) click(selector, text string) {
	b.t.Helper()
	b.until("%s?.checkVisibility() && %s", find(selector, text), idle)
	at := run(b, chromedp.Evaluate[[2]float64](`{
		const target = `+find(selector, text)+`;
		target.scrollIntoView({block: "center"});
		const box = target.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2]
	}`))
	run(b, chromedp.MouseClickXY(at[0], at[1]))
}

// enter replaces what the named field holds, as pasting would.
func (b *tab) enter(name, text string) {
	b.t.Helper()
	field := find(fmt.Sprintf(`:is(dialog[open], body:not(:has(dialog[open]))) [name=%q]`, name), "")
	b.until("%s?.checkVisibility()", field)
	b.eval(`Object.assign(%s, {value: %q}).dispatchEvent(new Event("input", {bubbles: true}))`, field, text)
}

func (b *tab) press(keys string) {
	b.t.Helper()
	run(b, chromedp.KeyEvent(keys))
}

// tabTo presses Tab until the focus is on a control with the text.
func (b *tab) tabTo(text string) {
	b.t.Helper()
	for range 40 {
		b.press("\t")
		if b.eval("document.activeElement.textContent") == text {
			return
		}
	}
	require.FailNow(b.t, "Tab does not reach "+text)
}

// submit sends the open dialog, and waits for its outcome and for the page to catch up.
func (b *tab) submit(outcome string) {
	b.t.Helper()
	b.see("dialog", "")
	b.eval(`document.getElementById("status").replaceChildren()`)
	b.click("dialog [type=submit]", "")
	b.until(`!document.querySelector("dialog")`)
	b.see("#status", outcome)
	b.settle()
}

// seeError waits for an error that is tied to the named field, which has the focus.
func (b *tab) seeError(name, text string) {
	b.t.Helper()
	b.see(fmt.Sprintf(`.field:has([name=%q][aria-invalid=true]:focus) .error`, name), text)
}

func (b *tab) signIn(caller *hubtest.Caller) (link string) {
	b.t.Helper()
	link, err := caller.ConsoleURL(b.t.Context())
	require.NoError(b.t, err)
	run(b, chromedp.Navigate(link))
	b.see(".account", string(caller.DID))
	b.settle()
	return link
}

// visit goes to a route, such as "who?path=profile", and waits until it is drawn.
func (b *tab) visit(route string) {
	b.t.Helper()
	b.eval(`document.querySelector("main").remove(), location.hash === %[1]q ? dispatchEvent(new Event("hashchange")) : location.hash = %[1]q`, "#/"+route)
	b.see("main h1", "")
	b.settle()
}

func (b *tab) rows() string {
	b.t.Helper()
	return b.eval(`document.querySelectorAll("main tbody tr").length`)
}
