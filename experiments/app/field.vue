<template>
  <label :class="['field', kind]">
    <span class="name">{{ label }}</span>
    <select v-if="kind === 'select'" :aria-label="label" v-model="held" @change="send">
      <option v-for="(text, at) in texts" :key="at" :value="at">{{ text }}</option>
    </select>
    <template v-else-if="kind === 'range'">
      <b>{{ texts[held] }}</b>
      <input type="range" min="0" :max="texts.length - 1" :aria-label="label"
             :aria-valuetext="texts[held]" v-model="held" @change="send">
    </template>
    <input v-else type="number" min="0" :aria-label="label" v-model="held" @change="send">
  </label>
</template>

<script>
// The browser's own controls, which scale with the text. `held` is the value during a drag.
module.exports = {
  data() { return { held: 0 }; },
  watch: {
    place: { immediate: true, handler(place) { this.held = place; } },
  },
  methods: {
    send(event) { this.pick(event.target.value); },
  },
};
</script>
