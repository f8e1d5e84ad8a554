// Draws the tiles of a player's one video as a wipe and side by side, above its quality curves and its losses.
"use strict";

const MARGIN = { left: 48, right: 10, top: 8 };
const STRIP = { height: 12, label: 15 };
const AXIS_HEIGHT = 38;

class Player {
  constructor(root) {
    this.root = root;
    this.mosaic = JSON.parse(root.dataset.mosaic);
    this.video = this.part("video");
    this.frame = this.mosaic.start;
    for (const track of this.mosaic.tracks) {
      track.bits = Uint8Array.from(atob(track.lost ?? ""), (letter) => letter.charCodeAt(0));
    }
    this.scored = this.mosaic.tracks.filter((track) => track.quality);
    this.strips = this.findStrips();
    this.addTiles();
    this.addControls();
    this.video.addEventListener("seeked", () => this.video.paused && this.draw());
    this.redrawOnNewPicture();
    this.video.addEventListener("error", () => root.replaceChildren("This browser cannot play VP9 video."));
    if (this.video.readyState) this.seek(this.frame);
    else this.video.addEventListener("loadedmetadata", () => this.seek(this.frame));
    new ResizeObserver(() => this.drawCurve()).observe(this.part(".curve"));
  }

  part(selector) {
    return this.root.querySelector(selector);
  }

  // A busy browser can end a seek before it has the new picture, which would leave the former one on the tiles.
  redrawOnNewPicture() {
    this.video.requestVideoFrameCallback?.(() => {
      if (this.video.paused && !this.video.seeking) this.draw();
      this.redrawOnNewPicture();
    });
  }

  // The raster indices of the macroblocks that a track loses in a frame.
  lostBlocks(track, frame) {
    const count = this.mosaic.grid[0] * this.mosaic.grid[1];
    const blocks = [];
    for (let block = 0; block < count; block++) {
      const bit = frame * count + block;
      if ((track.bits[bit >> 3] >> (7 - (bit & 7))) & 1) blocks.push(block);
    }
    return blocks;
  }

  // One strip for each distinct pattern of losses, with the names of the tracks that meet it.
  findStrips() {
    const strips = new Map();
    for (const track of this.scored.filter((own) => own.bits.some(Boolean))) {
      if (!strips.has(track.lost)) {
        const counts = track.quality.map((_, frame) => this.lostBlocks(track, frame).length);
        strips.set(track.lost, { counts, names: [] });
      }
      strips.get(track.lost).names.push(track.name);
    }
    return [...strips.values()];
  }

  addTiles() {
    for (const track of this.mosaic.tracks) {
      const figure = this.part(".pictures").appendChild(document.createElement("figure"));
      track.canvas = figure.appendChild(document.createElement("canvas"));
      [track.canvas.width, track.canvas.height] = this.mosaic.size;
      const caption = figure.appendChild(document.createElement("figcaption"));
      if (track.colour) {
        Object.assign(caption.appendChild(document.createElement("i")), { className: "swatch" }).style.background =
          track.colour;
      }
      track.caption = caption.appendChild(document.createTextNode(track.name));
    }
  }

  addControls() {
    const { tracks, compared, frames } = this.mosaic;
    [".left", ".right"].forEach((side, place) => {
      const select = this.part(side);
      select.append(...tracks.map((track) => new Option(track.name)));
      const wanted = tracks.findIndex((track) => track.name === compared[place]);
      select.selectedIndex = wanted >= 0 ? wanted : place * (tracks.length - 1);
    });
    const [wipe, curve, position] = [".wipe", ".curve", ".position"].map((name) => this.part(name));
    [wipe.width, wipe.height] = this.mosaic.size;
    position.max = frames - 1;
    position.oninput = () => this.seek(position.valueAsNumber);
    this.part(".play").onclick = () => this.toggle();
    this.part(".back").onclick = () => this.seek(this.frame - 1);
    this.part(".forward").onclick = () => this.seek(this.frame + 1);
    this.part(".speed").onchange = () => this.setSpeed();
    for (const name of [".mark", ".left", ".right", ".split"]) this.part(name).oninput = () => this.draw();
    onDrag(wipe, (x, width) => {
      this.part(".split").value = (100 * x) / width;
      this.draw();
    });
    onDrag(curve, (x, width) => {
      this.seek(Math.floor((frames * (x - MARGIN.left)) / (width - MARGIN.left - MARGIN.right)));
    });
    this.root.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (event.target.matches("input, select")) return;
      if (step) this.seek(this.frame + step);
      else if (event.key === " " && event.target === this.root) this.toggle();
      else return;
      event.preventDefault();
    };
  }

  setSpeed() {
    // Browsers refuse rates outside this range.
    this.video.playbackRate = clamp((this.part(".speed").value * this.mosaic.fps) / this.mosaic.rate, 1 / 16, 16);
  }

  // Stops at a frame. Its middle is sought, so that no rounding can land on a neighbour.
  seek(frame) {
    this.video.pause();
    this.part(".play").textContent = "Play";
    this.frame = clamp(frame, 0, this.mosaic.frames - 1);
    this.video.currentTime = (this.frame + 0.5) / this.mosaic.rate;
  }

  toggle() {
    if (!this.video.paused) return this.seek(this.frame);
    this.setSpeed();
    this.video.play().catch(() => this.seek(this.frame));
    this.part(".play").textContent = "Pause";
    const tick = () => {
      if (this.video.paused) return;
      this.frame = Math.min(Math.floor(this.video.currentTime * this.mosaic.rate), this.mosaic.frames - 1);
      this.draw();
      requestAnimationFrame(tick);
    };
    tick();
  }

  draw() {
    const { tracks, tile, size, columns, grid, block } = this.mosaic;
    // One copy of the video's picture feeds all tiles, so that they show the same frame.
    this.copy ??= Object.assign(document.createElement("canvas"), {
      width: this.video.videoWidth,
      height: this.video.videoHeight,
    });
    this.copy.getContext("2d").drawImage(this.video, 0, 0);
    tracks.forEach((track, place) => {
      const pen = track.canvas.getContext("2d");
      pen.drawImage(this.copy, -(place % columns) * tile[0], -Math.floor(place / columns) * tile[1]);
      pen.fillStyle = "rgb(225 40 60 / 45%)";
      for (const lost of this.part(".mark").checked ? this.lostBlocks(track, this.frame) : []) {
        pen.fillRect((lost % grid[1]) * block, Math.floor(lost / grid[1]) * block, block, block);
      }
      track.caption.data = track.name + (track.quality ? `: ${track.quality[this.frame].toFixed(2)} dB` : "");
    });
    const pen = this.part(".wipe").getContext("2d");
    const split = Math.round((size[0] * this.part(".split").value) / 100);
    pen.drawImage(tracks[this.part(".right").selectedIndex].canvas, 0, 0);
    pen.drawImage(tracks[this.part(".left").selectedIndex].canvas, 0, 0, split, size[1], 0, 0, split, size[1]);
    pen.fillStyle = "white";
    pen.fillRect(split, 0, Math.ceil(size[0] / 600), size[1]);
    this.part(".position").value = this.frame;
    this.part("output").value = `frame ${this.frame}`;
    this.drawCurve();
  }

  drawCurve() {
    const canvas = this.part(".curve");
    const stripsHeight = this.strips.length * (STRIP.height + STRIP.label);
    canvas.style.minHeight = `${220 + stripsHeight}px`;
    const { width, height } = canvas.getBoundingClientRect();
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    pen.textBaseline = "middle";

    const bottom = height - AXIS_HEIGHT - stripsHeight;
    const values = this.scored.flatMap((track) => track.quality);
    const [low, high] = [Math.floor(Math.min(...values)) - 1, Math.ceil(Math.max(...values)) + 1];
    const pitch = (width - MARGIN.left - MARGIN.right) / this.mosaic.frames;
    const x = (frame) => MARGIN.left + (frame + 0.5) * pitch;
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
    const write = (text, left, top, align) => {
      Object.assign(pen, { fillStyle: "#1b1f24", textAlign: align }).fillText(text, left, top, width - MARGIN.left);
    };

    for (const value of ticks(low, high)) {
      pen.fillStyle = "#e4e7eb";
      pen.fillRect(MARGIN.left, y(value), width - MARGIN.left - MARGIN.right, 1);
      write(value, MARGIN.left - 6, y(value), "right");
    }
    for (const frame of ticks(0, this.mosaic.frames - 1)) write(frame, x(frame), height - AXIS_HEIGHT + 11, "center");
    write("Time (frames)", (width + MARGIN.left) / 2, height - 9, "center");
    pen.save();
    pen.rotate(-Math.PI / 2);
    write("Luma PSNR (dB)", -(bottom + MARGIN.top) / 2, 8, "center");
    pen.restore();

    pen.lineWidth = 1.5;
    for (const track of this.scored) {
      pen.strokeStyle = track.colour;
      pen.beginPath();
      track.quality.forEach((value, frame) => pen.lineTo(x(frame), y(value)));
      pen.stroke();
    }
    const most = Math.max(...this.strips.flatMap((strip) => strip.counts));
    this.strips.forEach(({ counts, names }, place) => {
      const top = bottom + place * (STRIP.height + STRIP.label) + STRIP.label;
      const whose = this.strips.length > 1 ? names.join(", ") : `up to ${most} in a frame`;
      write(`Lost macroblocks: ${whose}`, MARGIN.left, top - STRIP.label / 2 + 1, "left");
      counts.forEach((count, frame) => {
        pen.fillStyle = count ? `rgb(225 40 60 / ${25 + (75 * count) / most}%)` : "#f0f2f4";
        pen.fillRect(x(frame) - pitch / 2, top, pitch, STRIP.height);
      });
    });
    pen.fillStyle = "#1b1f24";
    pen.fillRect(x(this.frame) - 0.5, MARGIN.top, 1, bottom + stripsHeight - MARGIN.top);
  }
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// At most about eight round numbers from low to high.
function ticks(low, high) {
  const step = [1, 2, 5, 10, 20, 50].find((size) => high - low <= 8 * size) ?? 100;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// Calls back with the pointer's distance from the element's left edge, and with the element's width.
function onDrag(element, callback) {
  element.onpointerdown = element.onpointermove = (event) => {
    const box = element.getBoundingClientRect();
    if (event.buttons) callback(event.clientX - box.left, box.width);
  };
}

for (const root of document.querySelectorAll(".player")) root.player = new Player(root);
