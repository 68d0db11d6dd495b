package main

import (
	"bytes"
	"fmt"
	"html"
	"slices"
)

// The chart brings its own background, since an image cannot know the page's.
const chartHead = `<svg xmlns="http://www.w3.org/2000/svg" width="860" height="%[1]d" viewBox="0 0 860 %[1]d"
 role="img" font-family="system-ui, sans-serif" font-size="13">
<title>caphub with and without a lease, beside OPA, OpenFGA and a handler that only echoes</title>
<style>
.card{fill:#fff;stroke:#d3d8de}text{fill:#1c2128}.note{fill:#59626d;font-size:11px}
.peer{fill:#a5aeb9}.own{fill:#2563d9}line{stroke:#1c2128}
@media (prefers-color-scheme:dark){.card{fill:#14181e;stroke:#3a414b}text{fill:#e8ecf1}.note{fill:#9ca6b2}
.peer{fill:#5b6572}.own{fill:#4c8df6}line{stroke:#e8ecf1}}
</style>
<rect class="card" x="0.5" y="0.5" width="859" height="%[2]d" rx="6"/>
`

// Places and lengths in the chart.
const (
	firstBarTop, barPitch, groupGap = 58, 26, 12
	firstPanel, secondPanel         = 310, 595
	longestBar                      = 205
)

// bar is a contestant, and the top of its row.
type bar struct {
	*contestant
	top int
}

// chart draws the rate under full load, and the latency of a lone caller. It leaves out another build of the hub.
func chart(f *field, rules int) []byte {
	var bars []bar
	bottom := firstBarTop
	for _, group := range [][]*contestant{f.near(), f.far()} {
		for _, c := range group {
			if c != f.other {
				bars = append(bars, bar{c, bottom})
				bottom += barPitch
			}
		}
		bottom += groupGap
	}
	height := bottom + 18
	svg := bytes.NewBuffer(fmt.Appendf(nil, chartHead, height, height-1))
	for _, b := range bars {
		drawText(svg, firstPanel-10, b.top+14, `text-anchor="end"`, b.name)
	}
	drawHeading(svg, firstPanel, "Requests a second", fmt.Sprint(busy, " connections; longer is better"))
	drawBars(svg, firstPanel, bars, func(b bar) samples { return b.many.rate })
	drawHeading(svg, secondPanel, "Median latency, ms", "1 connection; shorter is better")
	drawBars(svg, secondPanel, bars, func(b bar) samples { return b.one.p50 })
	const note = " rules. A bar is the median round, and its line runs from the lowest round to the highest."
	drawText(svg, firstPanel, bottom+4, `class="note"`, number(float64(rules))+note)
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

func drawText(svg *bytes.Buffer, x float64, y int, attribute, text string) {
	fmt.Fprintf(svg, `<text x="%.1f" y="%d" %s>%s</text>`+"\n", x, y, attribute, html.EscapeString(text))
}

func drawHeading(svg *bytes.Buffer, left float64, title, note string) {
	drawText(svg, left, 28, `font-weight="600"`, title)
	drawText(svg, left, 45, `class="note"`, note)
}

func drawBars(svg *bytes.Buffer, left float64, bars []bar, figure func(bar) samples) {
	unit := longestBar / slices.Max(slices.Concat(each(bars, figure)...))
	for _, b := range bars {
		s := figure(b)
		low, high := left+slices.Min(s)*unit, left+slices.Max(s)*unit
		class := "peer"
		if b.isHub {
			class = "own"
		}
		width := s.median() * unit
		fmt.Fprintf(svg, `<rect class="%s" x="%g" y="%d" width="%.1f" height="19"/>`, class, left, b.top, width)
		fmt.Fprintf(svg, `<line x1="%.1f" x2="%.1f" y1="%d.5" y2="%[3]d.5"/>`, low, high, b.top+9)
		drawText(svg, high+6, b.top+14, `text-anchor="start"`, number(s.median()))
	}
}
