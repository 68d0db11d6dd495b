package main

import (
	"bytes"
	"fmt"
	"slices"
)

// The chart brings its own background, since an image cannot know the page's.
const chartHead = `<svg xmlns="http://www.w3.org/2000/svg" width="760" height="200" viewBox="0 0 760 200" role="img" font-family="system-ui, sans-serif" font-size="13">
<title>caphub beside OPA, OpenFGA and a handler that only echoes</title>
<style>
.card{fill:#fff;stroke:#d3d8de}text{fill:#1c2128}.note{fill:#59626d;font-size:11px}.peer{fill:#a5aeb9}.own{fill:#2563d9}line{stroke:#1c2128}
@media (prefers-color-scheme:dark){.card{fill:#14181e;stroke:#3a414b}text{fill:#e8ecf1}.note{fill:#9ca6b2}.peer{fill:#5b6572}.own{fill:#4c8df6}line{stroke:#e8ecf1}}
</style>
<rect class="card" x="0.5" y="0.5" width="759" height="199" rx="6"/>
<text class="note" x="140" y="186">10,000 rules. A bar is the median round, and its line runs from the lowest round to the highest.</text>
`

// chart draws the rate under full load, and the latency of a lone caller.
func chart(many, one field) []byte {
	const top, pitch, longest = 58, 28, 220
	svg := bytes.NewBufferString(chartHead)
	for i, e := range many.entrants() {
		fmt.Fprintf(svg, `<text x="130" y="%d" text-anchor="end">%s</text>`+"\n", top+i*pitch+14, e.name)
	}
	panel := func(left float64, f field, title, note string, figure func(*entrant) samples) {
		fmt.Fprintf(svg, `<text x="%g" y="28" font-weight="600">%s</text><text class="note" x="%[1]g" y="45">%[3]s</text>`+"\n", left, title, note)
		figures := each(f.entrants(), figure)
		unit := longest / slices.Max(slices.Concat(figures...))
		for i, s := range figures {
			y := top + i*pitch
			high := left + slices.Max(s)*unit
			class := "peer"
			if f.entrants()[i] == f.caphub {
				class = "own"
			}
			fmt.Fprintf(svg, `<rect class="%s" x="%g" y="%d" width="%.1f" height="19"/>`, class, left, y, s.median()*unit)
			fmt.Fprintf(svg, `<line x1="%.1f" x2="%.1f" y1="%d.5" y2="%[3]d.5"/>`, left+slices.Min(s)*unit, high, y+9)
			fmt.Fprintf(svg, `<text x="%.1f" y="%d">%s</text>`+"\n", high+6, y+14, number(s.median()))
		}
	}
	panel(140, many, "Requests a second", fmt.Sprint(busy, " connections; longer is better"), func(e *entrant) samples { return e.rate })
	panel(460, one, "Median latency, ms", "1 connection; shorter is better", func(e *entrant) samples { return e.p50 })
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}
